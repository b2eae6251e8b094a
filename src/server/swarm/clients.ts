import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import { Name } from '../../common/swarm/manifest.ts';
import { allPages } from '../../protocol/all-pages.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import type { TaskInfo } from '../../protocol/resources.ts';
import { Id, Timeout } from '../../protocol/schemas/input.ts';
import { parse } from '../../protocol/schemas/parse.ts';
import type { Frame } from '../../protocol/swarm.ts';
import type { Operations } from '../../runtime/operations/operations.ts';
import { isOutage } from '../../store/store.ts';
import { errorFrame, readEnvelope, readObject } from './frames.ts';
import type { Transport } from './transport.ts';

const MAX_AT_ONCE = 64;
/** The original SDK starts to listen for a result only after it has read `task.created`, in a later turn of its loop. */
const LISTEN_MS = 50;
const RETRY_MS = 250;

const CreateTask = z.object({
  agentName: Name,
  taskData: z.unknown().default({}),
  taskId: Id.optional(),
  timeoutMs: Timeout.optional(),
});
const StatusQuery = z.object({ taskId: Id });

/** Serves one client: it starts tasks and lists agents, through the operations that HTTP uses. */
export function serveClient(
  transport: Transport,
  ops: Operations,
  isClosing: AbortSignal,
  onBug: (error: unknown) => void,
): void {
  let inFlight = 0;

  async function answer({ type, content }: Frame): Promise<Frame> {
    if (type === 'agent.list') return { type, content: { agents: await allPages((page) => ops.listAgents(page)) } };
    if (type === 'task.status') {
      const task = await ops.requests.get(parse(StatusQuery, content, 'The task.status frame').taskId);
      return { type, content: { taskId: task.id, ...task } };
    }
    if (type !== 'task.create')
      throw new EvercrewError(
        'BAD_REQUEST',
        `A client can send task.create, task.status and agent.list, not "${type}".`,
      );
    const { agentName, taskId, ...task } = parse(CreateTask, content, 'The task.create frame');
    const { id, workflowId } = await ops.requests.start(agentName, { ...task, id: taskId });
    report(id, taskId === undefined ? LISTEN_MS : 0).catch(
      (error) => transport.closed.aborted || isClosing.aborted || onBug(error),
    );
    return { type: 'task.created', content: { taskId: id, workflowId } };
  }

  /** The task was accepted, so its creator must receive its outcome. So this retries through an outage. */
  async function outcomeOf(taskId: string): Promise<TaskInfo> {
    for (;;) {
      try {
        return await ops.requests.wait(taskId, transport.closed);
      } catch (error) {
        if (!isOutage(error) || isClosing.aborted) throw error;
        await sleep(RETRY_MS, undefined, { signal: transport.closed });
      }
    }
  }

  async function report(taskId: string, earliestMs: number): Promise<void> {
    const [{ status, result, error, code }] = await Promise.all([outcomeOf(taskId), sleep(earliestMs)]);
    transport.send(
      status === 'completed'
        ? { type: 'task.result', content: { taskId, result } }
        : { type: 'error', content: { taskId, error, code } },
    );
  }

  transport.onText(async (text) => {
    let id: string | undefined;
    transport.setPaused(++inFlight >= MAX_AT_ONCE);
    const send = (frame: Frame) => transport.send({ ...frame, id: id ?? randomUUID(), requestId: id });
    try {
      const frame = readObject(text);
      id = typeof frame.id === 'string' ? frame.id : undefined;
      send(await answer({ type: readEnvelope(frame).type, content: frame.content }));
    } catch (error) {
      // At shutdown the client asks again, once it has reconnected.
      if (!isClosing.aborted) send(errorFrame(error, onBug));
    }
    transport.setPaused(--inFlight >= MAX_AT_ONCE);
  });
}
