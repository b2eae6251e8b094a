/**
 * Temporal's SDK has one global `Runtime`, which holds a program's logger, metrics and shutdown signals. That one is the
 * user's to install, so each of evercrew's connections has another, which the rest of the process never sees.
 */
import { DefaultLogger, NativeConnection, type NativeConnectionOptions, Runtime } from '@temporalio/worker';
import type { Log } from '../core/telemetry/log.ts';
import { forwardSdkLine } from '../core/telemetry/sdk-lines.ts';

class PrivateRuntime extends Runtime {
  /** `create` records the instance and its options on the class that it is called on, so the SDK's own is untouched. */
  static loggingTo(log: Log): Runtime {
    return PrivateRuntime.create(
      {
        logger: new DefaultLogger('WARN', (entry) => forwardSdkLine(log, entry)),
        // The native core would print by itself, and forwarding its log would keep the process from ever ending.
        telemetryOptions: { logging: { filter: 'off', console: {} } },
        shutdownSignals: [],
      },
      'install',
    );
  }
}

const runtimes = new WeakMap<NativeConnection, Runtime>();

/** The SDK shuts the connection's runtime down when the connection fails or closes. */
export async function connectPrivately(options: NativeConnectionOptions, log: Log): Promise<NativeConnection> {
  const runtime = PrivateRuntime.loggingTo(log);
  const connection = await asGlobal(runtime, () => NativeConnection.connect(options));
  runtimes.set(connection, runtime);
  return connection;
}

export function withRuntimeOf<T>(connection: NativeConnection | undefined, create: () => T): T {
  return asGlobal((connection && runtimes.get(connection)) ?? Runtime._instance, create);
}

/** Connections and workers take no runtime as an option. They read the global one once, before their first `await`. */
function asGlobal<T>(runtime: Runtime | undefined, create: () => T): T {
  const users = Runtime._instance;
  Runtime._instance = runtime;
  try {
    return create();
  } finally {
    Runtime._instance = users;
  }
}
