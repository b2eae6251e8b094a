/** Where servers contradict each other, what one of them wants is learnt from its refusals. */

import { type Endpoint, isOpenAIHost } from '../endpoint.ts';
import { quirksOf } from '../quirks.ts';
import type { Refusal } from '../refusal.ts';

export interface Dialect {
  /** The content of a message that only calls tools. */
  noContent: null | '';
  outputTokensField: 'max_tokens' | 'max_completion_tokens';
  asksForUsage: boolean;
  /** Fields of its own that the server sends but does not take. */
  refusedFields: string[];
  /** The server rejects a signature in this transcript, so none of its own fields go back. */
  dropsOwnFields: boolean;
  /** The server wants these even on messages that it did not write. */
  needsReasoning: boolean;
  needsSignatures: boolean;
  needsShortIds: boolean;
  /** The model's template knows only a user and an assistant who take turns. */
  needsAlternation: boolean;
}

const UNKNOWN_FIELD = /unsupported|not (supported|permitted|allowed)|unknown|unrecognized|unexpected|extra/i;

export function dialectOf(endpoint: Endpoint): Dialect {
  return (
    quirksOf(endpoint).dialect ?? {
      noContent: null,
      // OpenAI's reasoning models refuse the old name, and some other servers ignore the new one.
      outputTokensField: isOpenAIHost(endpoint.baseURL) ? 'max_completion_tokens' : 'max_tokens',
      asksForUsage: true,
      refusedFields: [],
      dropsOwnFields: false,
      needsReasoning: false,
      needsSignatures: false,
      needsShortIds: false,
      needsAlternation: false,
    }
  );
}

/** The changes that the words of a refusal call for. `ownFields` are those that the request held. */
export function remediesFor({ detail }: Refusal, dialect: Dialect, ownFields: string[]): Partial<Dialect>[] {
  const names = (field: string) => UNKNOWN_FIELD.test(detail) && detail.split(/\W+/).includes(field);
  const otherField = dialect.outputTokensField === 'max_tokens' ? 'max_completion_tokens' : 'max_tokens';
  const remedies: [boolean, Partial<Dialect>][] = [
    [/stream_options|include_usage/.test(detail), { asksForUsage: false }],
    [names(dialect.outputTokensField), { outputTokensField: otherField }],
    [
      /reasoning_content.{0,60}(passed back|missing)|missing.{0,5}reasoning_content/i.test(detail),
      { needsReasoning: true },
    ],
    [/missing.{0,5}thought_signature/i.test(detail), { needsSignatures: true }],
    [ownFields.some(names), { refusedFields: [...dialect.refusedFields, ...ownFields.filter(names)] }],
    [/(invalid|corrupt).{0,20}signature|signature.{0,20}(invalid|not valid)/i.test(detail), { dropsOwnFields: true }],
    [
      /tool[ _](call|use)s?(\W+\d+)?[\W_]+id\b.{0,80}(must be|too long|match pattern)/i.test(detail),
      { needsShortIds: true },
    ],
    [
      /must alternate|unexpected role|system (role|message).{0,30}(supported|beginning)/i.test(detail),
      { needsAlternation: true },
    ],
  ];
  return remedies.flatMap(([applies, change]) => (applies ? [change] : []));
}
