import { hostname } from 'node:os';
import { Client } from '@temporalio/client';
import type { NativeConnection } from '@temporalio/worker';
import { within } from '../common/timing.ts';
import type { Lease } from '../core/leases/leases.ts';
import type { Log } from '../core/telemetry/log.ts';
import type { Deployment } from '../protocol/deployment.ts';
import { EvercrewError, messageOf, rootCause } from '../protocol/errors.ts';
import { hideTexts } from '../protocol/hide-texts.ts';
import { ATTRIBUTES } from '../protocol/temporal.ts';
import { connectPrivately } from './private-sdk-runtime.ts';
import type { Settings } from './settings.ts';

const CALL_TIMEOUT_MS = 5000;
const CHECK_TIMEOUT_MS = 1500;
const KEYWORD = 2;

export type Service = NonNullable<Settings['service']> & { ui?: string; hidesTexts: boolean };

/** The one connection to Temporal that a runtime's client and workers share. */
export class Temporal {
  readonly address: string;
  readonly namespace: string;
  readonly ui?: string;
  /** The task queue of the workflows. */
  readonly queue: string;
  /** How this process shows among a queue's pollers. */
  readonly identity: string;
  readonly hidesTexts: boolean;
  readonly connection: NativeConnection;
  readonly client: Client;
  /** Whether the namespace has evercrew's search attributes. */
  isSearchable = false;
  /** Distinguishes the namespace from any other of its name. */
  namespaceId = '';
  #isUp = true;

  private constructor(service: Service & { lease: string }, { id, prefix }: Deployment, connection: NativeConnection) {
    this.address = service.connection.address;
    this.namespace = service.namespace;
    this.ui = service.ui;
    this.queue = prefix;
    this.identity = identityOf({ process: service.lease, pid: process.pid, machine: hostname() }, id);
    this.hidesTexts = service.hidesTexts;
    this.connection = connection;
    this.client = new Client({ connection, namespace: service.namespace });
  }

  static async connect(service: Service & { lease: string }, deployment: Deployment, log: Log): Promise<Temporal> {
    const { namespace, connection: options } = service;
    let connection: NativeConnection | undefined;
    try {
      // Our calls are small, and the SDK's gzip of each leaves over 100 MB of holes in a busy process's memory.
      connection = await connectPrivately({ ...options, grpcCompression: { codec: 'none' } }, log);
      const temporal = new Temporal(service, deployment, connection);
      const { namespaceInfo } = await temporal.call(({ workflowService }) =>
        workflowService.describeNamespace({ namespace }),
      );
      temporal.namespaceId = namespaceInfo?.id ?? '';
      return temporal;
    } catch (cause) {
      await connection?.close();
      const problem = connection ? `Cannot use the namespace "${namespace}" of Temporal` : 'Cannot reach Temporal';
      const advice = connection
        ? 'Check TEMPORAL_NAMESPACE and TEMPORAL_API_KEY.'
        : 'Check TEMPORAL_ADDRESS, TEMPORAL_TLS and TEMPORAL_API_KEY, or unset the address to use the embedded server.';
      throw new EvercrewError('SETUP', `${problem} at ${options.address}: ${reasonOf(cause)}. ${advice}`, { cause });
    }
  }

  /** Registers the search attributes where they are missing. If it cannot, it returns what to tell the user. */
  async registerAttributes(): Promise<string | undefined> {
    const { namespace } = this;
    const { operatorService } = this.connection;
    const findMissing = async () => {
      const { customAttributes } = await this.call(() => operatorService.listSearchAttributes({ namespace }));
      return ATTRIBUTES.filter((name) => customAttributes[name] !== KEYWORD);
    };
    try {
      const missing = await findMissing();
      if (missing.length > 0) {
        const searchAttributes = Object.fromEntries(missing.map((name) => [name, KEYWORD]));
        // Another process may be adding them at the same moment, so what counts is whether they are there afterwards.
        await this.call(() => operatorService.addSearchAttributes({ namespace, searchAttributes })).catch(() => {});
      }
      this.isSearchable = missing.length === 0 || (await findMissing()).length === 0;
    } catch {
      // Temporal Cloud refuses the operator service, but a query shows whether someone has added them.
      const query = ATTRIBUTES.map((name) => `${name} = ''`).join(' AND ');
      this.isSearchable = await this.call((client) => client.workflow.count(query)).then(Boolean, () => false);
    }
    if (this.isSearchable) return undefined;
    return (
      `Running without search attributes. To search workflows by ${ATTRIBUTES.join(', ')}, add each to the namespace ` +
      `"${namespace}" as a Keyword (temporal operator search-attribute create --type Keyword --name NAME), and restart.`
    );
  }

  forHistory<T>(value: T): T {
    return this.hidesTexts ? hideTexts(value) : value;
  }

  call<T>(request: (client: Client) => Promise<T>, timeoutMs = CALL_TIMEOUT_MS): Promise<T> {
    return this.connection.withDeadline(Date.now() + timeoutMs, () => request(this.client));
  }

  /** False also if the workflow is being cancelled, or Temporal does not answer. */
  isRunning(workflowId: string): Promise<boolean> {
    return this.call(({ workflow }) => workflow.getHandle(workflowId).describe(), CHECK_TIMEOUT_MS).then(
      ({ status, raw }) => status.name === 'RUNNING' && !raw.workflowExtendedInfo?.cancelRequested,
      () => false,
    );
  }

  /** Asks whether Temporal is there. */
  async check(): Promise<boolean> {
    const answer = this.call(({ workflowService }) => workflowService.getSystemInfo({}), CHECK_TIMEOUT_MS);
    this.#isUp =
      (await within(
        CHECK_TIMEOUT_MS,
        answer.then(Boolean, () => false),
      )) ?? false;
    return this.#isUp;
  }

  /** Costs nothing unless the last check failed, or `anew` is set. */
  async assertUp({ anew = false } = {}): Promise<void> {
    if ((this.#isUp && !anew) || (await this.check())) return;
    throw new EvercrewError('UNAVAILABLE', `Temporal at ${this.address} is not answering. Try again shortly.`);
  }
}

/** A container has the same pid and host name after a restart, so it takes the lease's id to tell the two apart. */
function identityOf(lease: Pick<Lease, 'process' | 'pid' | 'machine'>, store: string): string {
  return `${lease.pid}@${lease.machine} lease:${lease.process} store:${store}`;
}

/** The lease in a worker's identity, if that worker uses this store. */
export function leaseIn(identity: string, store: string): string | undefined {
  return new RegExp(` lease:(\\w+) store:${store}$`).exec(identity)?.[1];
}

/** The gist of a gRPC failure, which the native client reports as a dump of nested errors. */
export function reasonOf(error: unknown): string {
  const text = messageOf(rootCause(error));
  return ([...text.matchAll(/(?:message|error): "([^"]+)"/g)].at(-1)?.[1] ?? text).replace(/\.$/, '');
}
