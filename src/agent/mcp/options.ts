import { basename } from 'node:path';
import { z } from 'zod';
import { EvercrewError } from '../../protocol/errors.ts';
import { isRecord, type Json, type JsonObject } from '../../protocol/json.ts';
import { APPROVERS, type Approver } from '../../protocol/resources.ts';
import { parse } from '../../protocol/schemas/parse.ts';
import type { Audience, SkillPlace } from '../skills/skill.ts';

/** A tool, as its server describes it. */
export interface McpTool {
  name: string;
  description: string;
  /** The server's own claims: trust them as far as you trust the server. */
  annotations: {
    title?: string;
    readOnlyHint?: boolean;
    destructiveHint?: boolean;
    idempotentHint?: boolean;
    openWorldHint?: boolean;
  };
}

/** All tools or none, those with these names, or those for which the function says so. */
export type ToolChoice = boolean | string[] | ((tool: McpTool) => boolean);
type ApprovalRule = (args: JsonObject, call: SkillPlace & { tool: McpTool }) => boolean | Promise<boolean>;
type EnabledRule = (audience: Audience & { tool: McpTool }) => boolean | Promise<boolean>;

interface SharedOptions {
  /** What messages call the server. Default: its command or host. */
  name?: string;
  /** Goes before each tool's name, as in `files_`. */
  prefix?: string;
  /** The tools to offer. Default: all. */
  tools?: ToolChoice;
  /** The calls that wait for a person's approval. */
  needsApproval?: boolean | string[] | ApprovalRule;
  /** With `user`, the owner of the chat or job may decide these approvals too. Default: `operator`. */
  approver?: Approver;
  /** Where this returns false, the model neither sees the tool nor can call it. */
  enabled?: EnabledRule;
  /** The tools whose calls never start twice. */
  once?: ToolChoice;
  /** For each call. Default: ten minutes. */
  timeoutMs?: number;
  /** For starting the server and listing its tools. Default: 30 seconds. */
  startTimeoutMs?: number;
  /** If the server cannot start, print why and go on without its tools. Default: fail the turn. */
  optional?: boolean;
}

/** An undefined value is refused, so that a variable that is not set is noticed. */
type Values = Record<string, string | undefined>;

type HeadersRule<Context = Json | undefined> = (owner: { user?: string; context: Context }) => Values | Promise<Values>;

interface HttpOptions<Context> {
  type?: 'http' | 'streamable-http';
  url: string | URL;
  /** With a function, each user has their own connection and tools. It is called before each model call and skill call. */
  headers?: Values | HeadersRule<Context>;
  /** With a `headers` function, how many connections stay open, not counting any more that are in use. Default: 100. */
  maxConnections?: number;
  /** With a `headers` function, how long an unused connection stays open. Default: five minutes. */
  idleTimeoutMs?: number;
  command?: never;
}

export type McpOptions<Context = unknown> = SharedOptions &
  (
    | { type?: 'stdio'; command: string; args?: string[]; env?: Values; cwd?: string; url?: never }
    | HttpOptions<Context>
  );

export const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]+$/;

const choice = <Rule>() =>
  z.custom<boolean | string[] | Rule>(
    (value) =>
      ['boolean', 'function'].includes(typeof value) ||
      (Array.isArray(value) && value.every((name) => typeof name === 'string')),
    'must be true, false, a list of tool names or a function',
  );
const Milliseconds = z
  .number()
  .int()
  .min(1)
  .max(2 ** 31 - 1);
const Text = z.string().refine((text) => !text.includes('\0'), 'must not hold a NUL character');

const shared = {
  name: z.string().trim().min(1).max(64).optional(),
  prefix: z
    .string()
    .regex(/^[\w-]{0,32}$/, 'must be at most 32 letters, digits, "_" or "-"')
    .default(''),
  tools: choice<(tool: McpTool) => boolean>().default(true),
  needsApproval: choice<ApprovalRule>().default(false),
  approver: z.enum(APPROVERS).default('operator'),
  enabled: z.custom<EnabledRule>((value) => typeof value === 'function', 'must be a function').optional(),
  once: choice<(tool: McpTool) => boolean>().default(false),
  timeoutMs: Milliseconds.default(600_000),
  startTimeoutMs: Milliseconds.default(30_000),
  optional: z.boolean().default(false),
};

const Stdio = z.strictObject({
  type: z.literal('stdio').optional(),
  command: Text.min(1),
  args: z.array(Text).default([]),
  // A copy, since process.env is no plain object.
  env: z.preprocess((env) => (isRecord(env) ? { ...env } : env), z.record(z.string(), Text)).default({}),
  cwd: Text.min(1).optional(),
  ...shared,
});

const HeaderValues = z.record(
  z.string().regex(HEADER_NAME),
  z
    .string()
    .trim()
    .regex(/^[\t\x20-\x7e]*$/, 'must be one line of ASCII'),
  { error: (issue) => (issue.code === 'invalid_key' ? 'is not a name for a header' : undefined) },
);

const Http = z.strictObject({
  type: z.enum(['http', 'streamable-http']).optional(),
  url: z
    .custom<string | URL>(
      (url) => URL.canParse(String(url)) && /^https?:$/.test(new URL(String(url)).protocol),
      'must be an http or https URL',
    )
    .transform((url) => new URL(url)),
  headers: HeaderValues.default({}),
  maxConnections: z.number().int().min(1).default(100),
  idleTimeoutMs: Milliseconds.default(300_000),
  ...shared,
});

export type StdioSettings = z.output<typeof Stdio>;
export type HttpSettings = z.output<typeof Http> & { headersFor?: HeadersRule };
export type McpSettings = (StdioSettings | HttpSettings) & { name: string; headersFor?: HeadersRule };

export function readOptions(options: unknown): McpSettings {
  const { command, url, headers } = isRecord(options) ? options : ({} as Record<string, unknown>);
  if ((command === undefined) === (url === undefined)) {
    throw new EvercrewError('SETUP', 'An MCP server needs either a "command" to run or a "url" to reach, not both.');
  }
  const headersFor = typeof headers === 'function' ? (headers as HeadersRule) : undefined;
  const fixed = headersFor ? { ...Object(options), headers: {} } : options;
  const settings = parse(url === undefined ? Stdio : Http, fixed, 'The MCP server', 'SETUP');
  const name = settings.name ?? ('url' in settings ? settings.url.host : programOf(settings));
  return { ...settings, name, headersFor };
}

export function readHeaders(returned: unknown): Record<string, string> {
  return parse(HeaderValues, returned, 'What it returned');
}

/** Without its arguments, which may hold secrets, even if they were put into the command by mistake. */
export function programOf({ command }: StdioSettings): string {
  return basename(command.trim().split(/\s/)[0] ?? '');
}
