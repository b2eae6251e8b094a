import { onExit } from '../../common/on-exit.ts';
import { ListenerCursors } from '../../core/threads/listener-cursors.ts';
import { Operations } from '../../runtime/operations/operations.ts';
import type { Runtime } from '../../runtime/runtime.ts';
import type { Settings } from '../../runtime/settings.ts';
import { type StartOptions, startRuntime } from '../../runtime/start.ts';
import { type Demand, IdleMonitor } from './idle-monitor.ts';

/** A running runtime, with the library's means of using it. It is loaded at first use, since it is heavy. */
export interface Engine {
  runtime: Runtime;
  ops: Operations;
  cursors: ListenerCursors;
  idleMonitor: IdleMonitor;
}

// Without a listener here, signal-exit would end the process when a write passes the file size limit. With one, the
// write only fails with an error, as is usual in Node.
process.on('SIGXFSZ', () => {});

export async function startEngine(settings: Settings, options: StartOptions, demand: Demand): Promise<Engine> {
  const runtime = await startRuntime(settings, options);
  // This also covers a signal that the program does not handle, such as Ctrl-C.
  runtime.onClosed = onExit(() => runtime.closeNow());
  const ops = new Operations(runtime);
  return {
    runtime,
    ops,
    cursors: new ListenerCursors(runtime.store, runtime.id),
    idleMonitor: new IdleMonitor(runtime, demand),
  };
}
