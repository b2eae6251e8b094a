import type { Span } from '../../protocol/views.ts';

/** What a timeline covers: a whole job, or one turn of a chat. */
export interface Scope {
  thread: number;
  turn?: number;
}

/** A span whose texts are read only if it is on the page. */
export type SpanOutline = Span & { texts?(): Promise<Pick<Span, 'input' | 'output' | 'notes'>> };
