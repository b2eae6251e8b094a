/** The options and argument checks that several commands have. */

import { type Command, InvalidArgumentError, Option } from 'commander';
import { parseExactJson } from '../../protocol/exact-json.ts';
import type { Json } from '../../protocol/json.ts';
import { ID_PATTERN, ID_RULE, MAX_USER_CHARS } from '../../protocol/limits.ts';

export function parseId(text: string): string {
  if (!ID_PATTERN.test(text)) throw new InvalidArgumentError(`An id ${ID_RULE}.`);
  return text;
}

export function parseText(text: string): string {
  if (!text.trim()) throw new InvalidArgumentError('It must not be empty.');
  return text;
}

export function parseUser(text: string): string {
  if (text && text.length <= MAX_USER_CHARS && !/\p{Cc}/u.test(text)) return text;
  throw new InvalidArgumentError(`A user must be 1 to ${MAX_USER_CHARS} characters, with no control characters.`);
}

function parseJson(text: string): Json {
  try {
    return parseExactJson(text);
  } catch {
    throw new InvalidArgumentError(`It must be JSON, such as '{"plan":"pro"}'.`);
  }
}

export function wholeNumber(lowest: number, highest = Number.MAX_SAFE_INTEGER): (text: string) => number {
  const range = highest === Number.MAX_SAFE_INTEGER ? `of at least ${lowest}` : `from ${lowest} to ${highest}`;
  return (text) => {
    if (/^\d{1,15}$/.test(text) && Number(text) >= lowest && Number(text) <= highest) return Number(text);
    throw new InvalidArgumentError(`It must be a whole number ${range}.`);
  };
}

export const dataOption = () =>
  new Option('--data <dir>', 'the data folder (default: EVERCREW_DATA, or .evercrew)').argParser(parseText);

export const urlOption = () =>
  new Option('--url <url>', 'a running server (default: EVERCREW_URL); its token is EVERCREW_TOKEN')
    .argParser(parseText)
    .conflicts('data');

export const limitOption = (what: string) =>
  new Option('--limit <n>', `how many of the latest ${what} to show`).argParser(wholeNumber(1)).default(50);

export const userFilterOption = () => new Option('--user <user>', "only this user's").argParser(parseUser);

export const userOption = () =>
  new Option('--user <user>', 'act for this user, who then owns the work').argParser(parseUser);

export const contextOption = () =>
  new Option('--context <json>', 'JSON for the skills, which the model never sees').argParser(parseJson);

export const fileOption = () =>
  new Option('--file <path>', 'attach this file, or the stored one with this id; repeat it for more').argParser(
    (path, earlier: string[] = []) => [...earlier, parseText(path)],
  );

export const outputOption = () =>
  new Option(
    '--output <schema>',
    'wait for a value that fits this JSON Schema, and print only that: JSON, or a JSON or YAML file',
  ).argParser(parseText);

export const afterOption = () =>
  new Option('--after <event>', 'resume after the event with this id; implies --json').argParser(wholeNumber(0));

export function examples(...lines: string[]): string {
  return `\nExamples:\n${lines.map((line) => `  ${line}`).join('\n')}`;
}

/** Commands that work on a server or a data folder. The bare group lists, so this returns its `list`. */
export function addGroup(program: Command, name: string, summary: string): { group: Command; list: Command } {
  const group = program
    .command(name)
    .summary(summary)
    .description(
      `Lists ${name}, or does one of the commands below. Without --url, it uses the server that is running on the ` +
        'data folder, or else the folder itself.',
    )
    .addOption(urlOption())
    .addOption(dataOption())
    .option('--json', 'print JSON; for a stream, one event on each line')
    .configureHelp({ showGlobalOptions: true });

  const list = group
    .command('list', { isDefault: true })
    .description(`list ${name}, newest first (the default)`)
    .allowExcessArguments()
    .hook('preAction', ({ args: [word] }) => {
      const known = group.commands.map((command) => command.name()).join(', ');
      if (word !== undefined) group.error(`error: unknown command '${word}'. The commands are: ${known}.`);
    });
  return { group, list };
}

/**
 * An action whose code is loaded only when it runs. The handler gets the arguments and then the options, those of its
 * group included, and returns the exit code.
 */
export function lazily<Args extends unknown[]>(load: () => Promise<(...args: Args) => Promise<number>>) {
  return async function (this: Command): Promise<void> {
    const handler = await load();
    process.exitCode = await handler(...([...this.processedArgs, this.optsWithGlobals()] as Args));
  };
}

/** Like `lazily`, with the settings in .env added to the environment first. */
export function withEnvFile<Args extends unknown[]>(load: () => Promise<(...args: Args) => Promise<number>>) {
  return lazily(async () => {
    (await import('../env-file.ts')).loadEnvFile('.');
    return load();
  });
}

export function searchOption(): Option {
  return new Option('--search <words>', 'only those whose texts have all of these words').argParser(parseText);
}
