/** The shape of an exported chat. Fields may be added within a version. */
import type { EndStatus } from '../../../protocol/events.ts';
import type { Json } from '../../../protocol/json.ts';
import type { ReplyParts } from '../../../protocol/parts.ts';
import type { ApprovalStatus, ChatInfo, ChatMessage, JobInfo, Usage } from '../../../protocol/resources.ts';

export const EXPORT_FORMAT = { format: 'evercrew-chat', version: 1 } as const;

export interface ExportedCall {
  callId: string;
  name: string;
  arguments: Json;
  /** Absent, as `result` is, while the call is open. */
  ok?: boolean;
  result?: Json;
  startedAt?: number;
  endedAt?: number;
  approval?: { id: string; status: ApprovalStatus; createdAt: number; decidedAt?: number; reason?: string };
  /** Fields of the model server's own. */
  extra?: Json;
}

/** One reply of the model. */
export interface ExportedStep {
  step: number;
  text: string;
  usage: Usage;
  startedAt?: number;
  endedAt?: number;
  /** The model that wrote it. */
  model?: string;
  extra?: Json;
  /** The order of its text, reasoning and calls, where its provider keeps one. */
  parts?: ReplyParts;
  calls: ExportedCall[];
}

export interface ExportedTurn {
  turnId: string;
  /** A chat's turn follows a `message` or its jobs' `report`; a job's, its `task` or an `answer`. */
  cause: string;
  messageId?: string;
  prompt: string;
  /** `withdrawn` if its job ended before it began. */
  status: 'waiting' | 'withdrawn' | 'running' | EndStatus;
  error?: string;
  createdAt: number;
  endedAt?: number;
  usage: Usage;
  steps: ExportedStep[];
}

export interface ExportedSteer {
  text: string;
  createdAt: number;
  /** The reply for which the model first read it. */
  readAt?: { turnId: string; step: number };
}

export interface ExportedTranscript {
  /** What the model is shown in place of the older turns. */
  summary?: string;
  turns: ExportedTurn[];
}

export interface ExportedJob extends JobInfo, ExportedTranscript {
  steers: ExportedSteer[];
}

export interface ChatExport extends ExportedTranscript {
  format: typeof EXPORT_FORMAT.format;
  version: typeof EXPORT_FORMAT.version;
  exportedAt: number;
  chat: ChatInfo & { instructions?: string };
  messages: ChatMessage[];
  jobs: ExportedJob[];
}
