// The two steps of the pipeline that the console offers as an example. They ask no questions.
import { z } from 'zod';
import { type Exchange, parseJson, type Reply, resultsOf } from './transcript.ts';
import { clip } from './words.ts';

const Found = z.object({ matches: z.array(z.object({ path: z.string(), line: z.number(), text: z.string() })) });

/** A search to make, or the result. It is undefined for any other task. */
export function stepReply({ text, calls }: Exchange): Reply | string | undefined {
  const topic = /^Find one fact about this topic: (.{1,200})$/.exec(text)?.[1];
  if (topic && calls.length === 0)
    return { text: `Searching for "${topic}".`, calls: [{ name: 'search_files', arguments: { query: topic } }] };
  if (topic) {
    const matches = resultsOf(calls, 'search_files', Found).flatMap((found) => found.matches);
    const best = matches.find((match) => /^[A-Z].*\.$/.test(match.text)) ?? matches[0];
    return best ? `${topic}: ${clip(best.text, 160)} (${best.path}:${best.line})` : `${topic}: No file mentions it.`;
  }

  const listed = /^Write a short briefing from these findings:\n(.*)$/.exec(text)?.[1];
  const findings = z.array(z.string()).safeParse(parseJson(listed ?? '')).data;
  const rows = findings?.map((finding) => `| ${finding.replaceAll('|', '\\|').replace(': ', ' | ')} |`);
  return (
    rows &&
    ['A scripted briefing, quoted from the files.', '', '| Topic | Finding |', '| --- | --- |', ...rows].join('\n')
  );
}
