import { appendFileSync, mkdirSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { z } from 'zod';
import { REDACTED, redactor } from '../../common/redact.ts';
import { messageOf } from '../../protocol/errors.ts';
import { parse } from '../../protocol/schemas/parse.ts';
import { type Frame, failureIn } from '../../protocol/swarm.ts';
import { checked, SwarmError } from './errors.ts';
import { LEVELS, type LogLevel, reaches } from './logger.ts';

const SECRET_FIELD = /(password|secret|(api|encryption|private)[-_]?key|authorization|token)$/i;
/** Shorter secrets are not redacted, since they would match parts of ordinary words. */
const MIN_SECRET_CHARS = 8;

export interface MessageLogOptions {
  /** `info` (the default) logs every message, and `debug` dropped repeats too. `warn` and `error` log failures alone. */
  logLevel?: LogLevel;
  includeContent?: boolean;
  /** Appended to. Default: standard error. */
  logFile?: string;
}

const Options = z.strictObject({
  logLevel: z.enum(LEVELS).default('info'),
  includeContent: z.boolean().default(false),
  logFile: z.string().min(1).optional(),
});

export type MessageLog = (event: 'sent' | 'received' | 'repeated', frame: Frame) => void;

/** Logs messages as JSON lines. A file that can no longer be written is reported once, and holds no message up. */
export function openMessageLog(
  options: MessageLogOptions,
  agent: { id: string; secrets: unknown[]; report(error: unknown): void },
): MessageLog {
  const { logLevel, includeContent, logFile } = checked('SETUP', () => parse(Options, options, 'The message log'));
  const write = logFile ? appenderTo(resolve(logFile), agent.report) : (line: string) => console.error(line);
  const clean = redactor(
    agent.secrets.filter((secret) => typeof secret === 'string'),
    MIN_SECRET_CHARS,
  );
  const redact = (field: string, value: unknown) => {
    if (SECRET_FIELD.test(field)) return REDACTED;
    return typeof value === 'string' ? clean(value) : value;
  };

  return (event, frame) => {
    const failure = failureIn(frame);
    const level = event === 'repeated' ? 'debug' : failure ? 'error' : 'info';
    if (!reaches(level, logLevel)) return;
    const { type, id, sender, recipient, requestId, $swarm: _control, ...rest } = frame;
    const head = { time: new Date().toISOString(), level, agent: agent.id, event };
    const envelope = { type, id, sender, recipient, requestId, topic: frame.metadata?.topic, code: failure?.code };
    write(JSON.stringify({ ...head, ...envelope, ...(includeContent && rest), ...head }, redact));
  };
}

function appenderTo(path: string, report: (error: unknown) => void): (line: string) => void {
  const trouble = (cause: unknown) => new SwarmError('SETUP', `Cannot write ${path}: ${messageOf(cause)}.`, { cause });
  const append = (text: string) => appendFileSync(path, text, { mode: 0o600 });
  try {
    mkdirSync(dirname(path), { recursive: true });
    append('');
  } catch (cause) {
    throw trouble(cause);
  }
  let hasFailed = false;
  return (line) => {
    try {
      append(`${line}\n`);
      hasFailed = false;
    } catch (cause) {
      if (!hasFailed) queueMicrotask(() => report(trouble(cause)));
      hasFailed = true;
    }
  };
}
