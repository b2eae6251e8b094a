import type { Generated } from 'kysely';
import type { StreamEncoding } from '../common/files/text-stream.ts';
import type { Packed } from './packed.ts';

export interface FileTables {
  files: {
    n: Generated<number>;
    /** Set only while the file is whole: from the end of its upload until its deletion begins. */
    id: string | null;
    user_id: string | null;
    /** The process that is still writing it. */
    process: string | null;
    /** When it is to be deleted. A file that a chat or job uses has no such time. */
    expires_at: number | null;
    /** Of an upload that no durable chat or job has used: it outlives throwaway chats until then. */
    kept_until: number | null;
    size: Generated<number>;
    type: Generated<string>;
    sha256: Generated<string>;
    /** Of a text file. */
    encoding: StreamEncoding | null;
    chars: number | null;
    /** Of a PDF, as far as they could be counted. */
    pages: number | null;
    name: Packed<string>;
  };

  file_chunks: { file: number; position: number; data: Uint8Array };

  /** A file's place in a chat or job. Deleting that leaves the row with no `thread`, which is how the file is found. */
  attachments: {
    n: Generated<number>;
    file: number;
    thread: number | null;
    /** The `seq` of the inbox row whose turn it belongs to. */
    turn: number;
    /** Of a saved file: the reply whose call saved it. */
    step: number | null;
    /** It came with the prompt, a skill saved it, or a job that the turn reports on did. */
    role: 'given' | 'saved' | 'reported';
  };
}
