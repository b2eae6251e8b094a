import type { Connection } from '@temporalio/client';
import { HOST } from './ports.ts';

export const NAMESPACE = 'default';

const RETENTION_SECONDS = 30 * 24 * 60 * 60;
const CALL_TIMEOUT_MS = 5000;

async function withConnection<T>(port: number, use: (connection: Connection) => Promise<T>): Promise<T> {
  const { Connection } = await import('@temporalio/client');
  // No interceptors means no retries: the caller knows better whether the server is still worth waiting for.
  const channelArgs = { 'grpc.enable_http_proxy': 0 };
  const connection = Connection.lazy({ address: `${HOST}:${port}`, interceptors: [], channelArgs });
  try {
    return await connection.withDeadline(Date.now() + CALL_TIMEOUT_MS, () => use(connection));
  } finally {
    await connection.close();
  }
}

/**
 * Checks who answers on a port, by the namespace id that each database draws at random, and raises the retention from
 * the dev server's one day. A server that is not the expected one is left untouched.
 */
export function prepareNamespace(port: number, expectedId: string | undefined): Promise<'ready' | 'stranger'> {
  return withConnection(port, async ({ workflowService }) => {
    const { namespaceInfo, config } = await workflowService.describeNamespace({ namespace: NAMESPACE });
    if (expectedId !== undefined && namespaceInfo?.id !== expectedId) return 'stranger';
    if (Number(config?.workflowExecutionRetentionTtl?.seconds ?? 0) < RETENTION_SECONDS) {
      const { msToTs } = await import('@temporalio/common');
      const workflowExecutionRetentionTtl = msToTs(RETENTION_SECONDS * 1000);
      await workflowService.updateNamespace({ namespace: NAMESPACE, config: { workflowExecutionRetentionTtl } });
    }
    return 'ready';
  });
}
