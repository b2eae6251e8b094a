import { type Finding, ok, problem } from './finding.ts';

/** `required` is a range of the form `>=20.19.0`. */
export function checkNode(version: string, required: string): Finding {
  const lowest = required.replace(/^>=\s*/, '');
  if (version.localeCompare(lowest, 'en', { numeric: true }) >= 0) return ok(version);
  return problem(`${version} is too old. Install Node ${lowest} or later, from https://nodejs.org.`);
}
