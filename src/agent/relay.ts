/** What passes between an agent that has no model and the skill that stands in for one. */
import { z } from 'zod';

export const RelayedMessage = z.object({
  text: z.string(),
  files: z.array(z.string()).default([]),
  /** What the skill's last reply asked to be given back. */
  state: z.record(z.string(), z.string()).default({}),
});
export type RelayedMessage = z.output<typeof RelayedMessage>;

export interface RelayedReply {
  text: string;
  isQuestion: boolean;
  state: RelayedMessage['state'];
}
