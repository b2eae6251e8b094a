import { unescape as decode } from 'node:querystring';
import { redactor } from '../../common/redact.ts';
import type { McpSettings } from './options.ts';

type Named = [name: string, value: string];

const SECRET_NAME = /auth(?!or(?!iz))|key|token|secret|pass|pwd$|credential|signature|cookie|(^|[_-])(pat|sig|dsn)$/i;
const RANDOM = /(?=[a-z]*\d)(?=\d*[a-z])[a-z\d]{20}|[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}/i;
/** These hold one of the words above, and yet name a thing or say how a credential is used. */
const HARMLESS_NAME =
  /(project|space|issue|board|team|org|organization|repo|workspace|site|partition|sort|primary|cache|object|item|group|locale)[_-]?keys?$|[_-](mode|type|method|scheme|provider|name|scope|limit)$|^(max|min)[_-]|key(word|space|board)|(mon|don|tur|hot)key|(by|com)pass|passenger|passthrough/i;
/** A word or a short code, such as GARDEN, oauth2, WEB2024 or 100000. Five consonants in a row are no word. */
const PLAIN_WORD = /^([A-Z][A-Z\d]{0,9}|(?!.*[^aeiouy\d]{5})[A-Z]?[a-z]{1,12}\d{0,2}|\d{1,7})$/;
/** A shorter value is a switch such as "true", which must not vanish from ordinary text. */
const MIN_CHARS = 6;

/** Removes what a server was given from what it says: servers echo their settings in errors, logs and results. */
export class Secrets {
  /** Removes only what looks like a credential, since a folder's or a project's name must stay in a result. */
  readonly fromData: (text: string) => string;
  /** Removes every value, since a wrong guess costs little here. */
  readonly fromError: (text: string) => string;

  constructor(settings: McpSettings) {
    const given = (
      'url' in settings
        ? [...Object.entries(settings.headers), ...partsOf(settings.url)]
        : Object.entries(settings.env).filter(([name]) => !/^(PATH|HOME|PWD|OLDPWD)$/i.test(name))
    ).flatMap(withParts);
    const flags = 'args' in settings ? flagsOf(settings.args).flatMap(withParts) : [];
    const isNamed = ([name, value]: Named) => SECRET_NAME.test(name) && !isHarmless(name, value);
    const likely = [...given.filter((each) => isNamed(each) || RANDOM.test(each[1])), ...flags.filter(isNamed)];
    const hiding = (named: Named[]) =>
      redactor(
        named.map(([, value]) => value),
        MIN_CHARS,
      );
    this.fromData = hiding(likely);
    this.fromError = hiding([...likely, ...given]);
  }
}

/** Both the name and the value must look harmless: PROJECT_KEY=k3x9q7 is hidden, and so is PROJECT_SECRET_KEY=GARDEN. */
function isHarmless(name: string, value: string): boolean {
  const words = value.split(/[,_-]|(?<=[a-z])(?=[A-Z])/);
  const isPlain = words.length <= 4 && words.every((word) => PLAIN_WORD.test(word));
  return isPlain && HARMLESS_NAME.test(name) && !/secret|private|api[_-]?key$|password$/i.test(name);
}

/** The `Authorization` header that a URL's user and password stand for. */
export function basicAuthOf({ username, password }: URL): string | undefined {
  if (!username && !password) return undefined;
  return `Basic ${Buffer.from(`${decode(username)}:${decode(password)}`).toString('base64')}`;
}

function partsOf(url: URL): Named[] {
  return [
    ['password', decode(url.password || url.username)],
    ['authorization', basicAuthOf(url)?.split(' ')[1] ?? ''],
    ...url.searchParams,
    ...url.pathname.split('/').map((segment): Named => ['path', decode(segment)]),
  ];
}

/** A value may be a URL with a password, "Bearer TOKEN" or a list of cookies. */
function withParts([name, value]: Named): Named[] {
  if (value.includes('://') && URL.canParse(value)) return [[name, value], ...partsOf(new URL(value))];
  const parts = /^(?:Bearer|Basic|Token) +(.+)/i.exec(value)?.slice(1) ?? [];
  if (/cookie/i.test(name)) parts.push(...value.split(';').map((pair) => pair.slice(pair.indexOf('=') + 1)));
  return [value, ...parts].map((part) => [name, part.trim()]);
}

/** Reads `--name value`, `--name=value` and `Name: value`. */
function flagsOf(args: string[]): Named[] {
  return args.map((arg, index) => {
    const [, name, value] = /^([\w-]+)(?:=|: )(.+)/s.exec(arg) ?? [];
    const before = args[index - 1] ?? '';
    return [name ?? (before.startsWith('-') && !arg.startsWith('-') ? before : ''), value ?? arg];
  });
}
