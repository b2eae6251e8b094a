import { z } from 'zod';
import type { Audience } from '../skills/skill.ts';

/** An undefined value is refused, so that a variable that is not set is noticed. */
type Values = Record<string, string | undefined>;

export interface A2AOptions {
  /** The address of the agent's card. */
  url: string | URL;
  /** They go to the card's address and to the one that the card names. A function is called for each message. */
  headers?: Values | ((audience: Audience) => Values | Promise<Values>);
  /** How long one task may take, not counting the wait for an answer. Default: a day. */
  timeoutMs?: number;
}

export const HeaderValues = z.record(
  z.string().regex(/^[\w!#$%&'*+.^`|~-]+$/),
  z
    .string()
    .trim()
    .regex(/^[\t\x20-\x7e]*$/, 'must be one line of ASCII'),
);

export const A2ASettings = z.object({
  url: z
    .custom<string | URL>(
      (url) => /^https?:\/\//i.test(String(url)) && URL.canParse(String(url)),
      'must be an http or https URL',
    )
    .transform((url) => new URL(url))
    .refine(({ username, password }) => !username && !password, 'must hold no password. Use "headers"'),
  headers: z.unknown().optional(),
  timeoutMs: z
    .int()
    .min(1)
    .max(2 ** 31 - 1)
    .default(24 * 3600_000),
});

export type A2ASettings = Omit<z.output<typeof A2ASettings>, 'headers'> &
  Pick<A2AOptions, 'headers'> & { name: string };
