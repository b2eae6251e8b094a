import type { StreamEvent, TurnEnd } from '../../protocol/events.ts';
import type { Attached } from '../../protocol/turn-options.ts';
import type { Operations } from '../../runtime/operations/operations.ts';
import type * as options from '../../sdk/client/options.ts';

export type FollowOptions = options.FollowOptions & { after: number; signal: AbortSignal };

export interface SentMessage {
  id: string;
  turnId: string;
  /** For a typed message, that is the turn with its value, or the last one before a job needs a person. */
  ended(signal: AbortSignal): Promise<TurnEnd>;
}

type Shared =
  | 'listAgents'
  | 'createChat'
  | 'getChat'
  | 'listChats'
  | 'deleteChat'
  | 'listMessages'
  | 'stopChat'
  | 'rewindChat'
  | 'forkChat'
  | 'startJob'
  | 'getJob'
  | 'listJobs'
  | 'answerJob'
  | 'steerJob'
  | 'cancelJob'
  | 'notify'
  | 'getValue';

/** What the commands ask of evercrew. `Operations` is one, in this process; `httpClient` makes the other. */
export interface Client extends Pick<Operations, Shared> {
  approvals: Pick<Operations['approvals'], 'list' | 'get' | 'decide'>;
  files: Pick<Operations['files'], 'upload' | 'get' | 'open'>;
  maintenance: Pick<Operations['maintenance'], 'prune' | 'exportChat' | 'backlog'>;
  users: Pick<Operations['users'], 'usage' | 'listMemories' | 'deleteMemory' | 'erase'>;
  schedules: Pick<Operations['schedules'], 'create' | 'get' | 'list' | 'delete'>;
  requests: Pick<Operations['requests'], 'start' | 'get' | 'list' | 'forgetAgent'>;
  pipelines: Pick<
    Operations['pipelines'],
    'save' | 'get' | 'list' | 'delete' | 'startRun' | 'getRun' | 'listRuns' | 'cancelRun' | 'retryRun'
  >;
  sendMessage(chat: string, message: Attached & { text: string; id?: string }): Promise<SentMessage>;
  /** The stream ends with the signal, or when its chat or job is deleted. */
  follow(kind: 'chat' | 'job' | 'run', id: string, followOptions: FollowOptions): Promise<AsyncIterable<StreamEvent>>;
}
