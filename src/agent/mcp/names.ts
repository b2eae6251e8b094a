import { createHash } from 'node:crypto';
import { toolName } from '../skills/skill.ts';

const MAX_CHARS = 64;

/**
 * The name by which the model knows a tool. Where the plain one is too long, or is another tool's too, it ends in a
 * hash, so that it does not depend on the order of the list.
 */
export function skillNamer(prefix: string, tools: string[]): (tool: string) => string {
  const plain = (tool: string) => (prefix + toolName(tool)).replace(/^_sre_/, 'mcp_sre_');
  const uses = new Map<string, number>();
  for (const name of tools.map(plain)) uses.set(name, (uses.get(name) ?? 0) + 1);
  return (tool) => {
    const name = plain(tool);
    if (name.length <= MAX_CHARS && (uses.get(name) === 1 || name === prefix + tool)) return name;
    const hash = createHash('sha256').update(tool).digest('hex').slice(0, 8);
    return `${name.slice(0, MAX_CHARS - hash.length - 1)}_${hash}`;
  };
}
