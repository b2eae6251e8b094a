import type { StreamEvent } from '../../protocol/events.ts';
import type { Operations } from '../../runtime/operations/operations.ts';

export interface FollowOptions {
  /** The id of the last event that the reader has. */
  after: number;
  signal: AbortSignal;
  /** Called when the connection to a server's stream is lost, and when it is back. */
  onConnectionChange?(isUp: boolean): void;
  /** How long to keep trying a server that has gone. */
  patienceMs?: number;
}

type Shared =
  | 'listAgents'
  | 'createChat'
  | 'getChat'
  | 'listChats'
  | 'deleteChat'
  | 'listMessages'
  | 'stopChat'
  | 'startJob'
  | 'getJob'
  | 'listJobs'
  | 'answerJob'
  | 'steerJob'
  | 'cancelJob'
  | 'getValue';

/** What the commands ask of evercrew. `Operations` is one, in this process; `httpClient` makes the other. */
export interface Client extends Pick<Operations, Shared> {
  approvals: Pick<Operations['approvals'], 'list' | 'get' | 'decide'>;
  maintenance: Pick<Operations['maintenance'], 'prune' | 'exportChat'>;
  users: Pick<Operations['users'], 'usage' | 'listMemories' | 'deleteMemory' | 'erase'>;
  requests: Pick<Operations['requests'], 'start' | 'get' | 'forgetAgent'>;
  pipelines: Pick<
    Operations['pipelines'],
    'save' | 'get' | 'list' | 'delete' | 'startRun' | 'getRun' | 'listRuns' | 'cancelRun' | 'retryRun'
  >;
  sendMessage(chat: string, message: { text: string; id?: string }): Promise<{ id: string; turnId: string }>;
  /** The stream ends with the signal, or when its chat or job is deleted. */
  follow(kind: 'chat' | 'job' | 'run', id: string, followOptions: FollowOptions): Promise<AsyncIterable<StreamEvent>>;
}
