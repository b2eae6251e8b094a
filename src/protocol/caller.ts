import type { Json } from './json.ts';

/** Who asks. Every operation takes one, and `core/users/access.ts` decides what it may see. */
export type Caller = Operator | User;

/** Sees and may do everything. `user` only names the person, for the record of who decided an approval. */
export interface Operator {
  operator: true;
  user?: string;
}

/** Sees only what they own. */
export interface User {
  operator?: false;
  user: string;
  context?: Json;
  /** The ids of the hosted agents that they may start work with. Default: all of them. */
  agents?: readonly string[];
}

export const OPERATOR: Operator = { operator: true };

/** Whom work is for. Whatever that work starts inherits this. */
export interface Owner {
  user?: string;
  context?: Json;
}
