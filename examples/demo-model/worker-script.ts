import { z } from 'zod';
import { stepReply } from './step-script.ts';
import { type Exchange, type FinishedCall, type Reply, resultsOf } from './transcript.ts';
import { clip, keywordsOf, quote, wordsOf } from './words.ts';

const Match = z.object({ path: z.string(), line: z.number(), text: z.string() });
const Found = z.object({ matches: z.array(Match) });
const Listed = z.object({ files: z.array(z.object({ path: z.string() })) });
const Page = z.object({ path: z.string(), fromLine: z.number(), totalLines: z.number(), text: z.string() });

const ORDINALS = ['first', 'second', 'third', 'fourth'];
const EXCERPT_LINES = 6;
const FENCE = '```';

/** A worker's next step: search, ask which file matters, read it, report. */
export function workerReply([task, ...answers]: Exchange[]): Reply {
  if (!task) return tagged('result', 'I was given no task.');
  const step = stepReply(task);
  if (step) return typeof step === 'string' ? tagged('result', step) : step;
  const answer = answers.at(-1);
  return answer ? afterAnswer(task, answer) : beforeAnswer(task);
}

function beforeAnswer({ text, calls }: Exchange): Reply {
  const keywords = keywordsOf(text);
  if (calls.length === 0 && keywords.length > 0) return search(keywords);

  const files = candidates(calls);
  if (files.length === 0 && !calls.some((call) => call.name === 'list_files')) {
    return { text: 'Looking at what files there are.', calls: [{ name: 'list_files', arguments: {} }] };
  }
  if (files.length === 0) return tagged('result', 'I found no text files to read.', ...failures(calls));

  return tagged(
    'question',
    matchesOf(calls).length > 0
      ? `These files have the most to say about ${keywords.map(quote).join(', ')}:`
      : 'No file holds the words of the task. Here are some that I could read:',
    ...files.map((path, index) => `${index + 1}. ${path}`),
    '\nWhich should I read closely? Give a number, a name, or "all".',
  );
}

function afterAnswer(task: Exchange, answer: Exchange): Reply {
  if (answer.calls.some((call) => call.name === 'read_file')) return report(task, answer);

  const offered = candidates(task.calls);
  let chosen = choose(offered, answer.text);
  if (chosen.length === 0) {
    // The answer names none of the files, so it is taken as something else to look for.
    const keywords = keywordsOf(answer.text);
    if (answer.calls.length === 0 && keywords.length > 0) return search(keywords);
    chosen = [...candidates(answer.calls), ...offered].slice(0, 1);
  }
  if (chosen.length === 0) return report(task, answer);

  const matchesIn = (path: string, { calls }: Exchange) => matchesOf(calls).filter((match) => match.path === path);
  const firstLine = (path: string) => {
    const matches = [matchesIn(path, answer), matchesIn(path, task)].find((found) => found.length > 0);
    return matches ? Math.min(...matches.map(({ line }) => line)) : 1;
  };
  return {
    text: `Reading ${chosen.join(', ')}.`,
    calls: chosen.map((path) => ({ name: 'read_file', arguments: { path, fromLine: firstLine(path) } })),
  };
}

function search(keywords: string[]): Reply {
  return {
    text: `Searching for ${keywords.map(quote).join(', ')}.`,
    calls: keywords.map((query) => ({ name: 'search_files', arguments: { query } })),
  };
}

/** The files with the most matches, or failing those, the first that were listed. */
function candidates(calls: FinishedCall[]): string[] {
  const counts = new Map<string, number>();
  for (const { path } of matchesOf(calls)) counts.set(path, (counts.get(path) ?? 0) + 1);
  const ranked = [...counts].sort(([, a], [, b]) => b - a).map(([path]) => path);
  const listed = resultsOf(calls, 'list_files', Listed).flatMap(({ files }) => files.map(({ path }) => path));
  return (ranked.length > 0 ? ranked : listed).slice(0, ORDINALS.length);
}

function choose(offered: string[], answer: string): string[] {
  const named = offered.filter((path) => answer.toLowerCase().includes(path.toLowerCase()));
  if (named.length > 0) return named;
  const words = new Set(wordsOf(answer.replaceAll(',', ' ')));
  if (words.has('all') || words.has('both') || words.has('everything')) return offered;
  return offered.filter((path, index) => {
    const file = path.toLowerCase().split('/').at(-1) ?? '';
    const place = [String(index + 1), ORDINALS[index], index === offered.length - 1 && 'last'];
    return [...place, file, file.split('.')[0]].some((name) => name && words.has(name));
  });
}

function report(task: Exchange, answer: Exchange): Reply {
  const calls = [...task.calls, ...answer.calls];
  const pages = resultsOf(calls, 'read_file', Page);
  const excerpts = pages.flatMap(({ path, fromLine, totalLines, text }) => [
    `\n${path} (${totalLines} lines):`,
    FENCE,
    ...text
      .trimEnd()
      .split('\n', EXCERPT_LINES)
      .map((line, index) => `${fromLine + index}: ${clip(line, 120)}`),
    FENCE,
  ]);
  const others = matchesOf(calls)
    .filter((match) => !pages.some(({ path }) => path === match.path))
    .map(({ path, line }) => `\`${path}:${line}\``);
  return tagged(
    'result',
    `A scripted report, quoted from the files. You answered ${quote(answer.text)}.`,
    ...excerpts,
    ...(others.length > 0 ? [`\nOther mentions: ${[...new Set(others)].slice(0, 4).join(', ')}.`] : []),
    ...failures(calls),
  );
}

function matchesOf(calls: FinishedCall[]) {
  return resultsOf(calls, 'search_files', Found).flatMap(({ matches }) => matches);
}

function failures(calls: FinishedCall[]): string[] {
  return calls.flatMap(({ name, error }) => (error === undefined ? [] : `${name} failed: ${clip(error, 300)}`));
}

/** Quoted text may itself hold the tags, which must not end the job or the question. */
function tagged(kind: 'question' | 'result', ...lines: string[]): Reply {
  const body = lines.join('\n').replace(/<(?=\/?worker_)/gi, '‹');
  return { text: `<worker_${kind}>\n${body}\n</worker_${kind}>` };
}
