import { isRecord } from '../../protocol/json.ts';
import { type Frame, isForServer } from '../../protocol/swarm.ts';
import { describeFailure, SwarmError } from './errors.ts';

const MAX_CIRCUITS = 10_000;
/** These errors say nothing of the recipient's health, so they do not count toward opening its circuit. */
const CALLER_ERRORS = [
  ...['VALIDATION_ERROR', 'TOO_LARGE', 'FORBIDDEN', 'RATE_LIMITED', 'LOOP_DETECTED'],
  ...['CANCELLED', 'DISCONNECTED', 'OUTBOX_FULL'],
];

export interface BreakerOptions {
  /** How many requests in a row must fail. */
  failures: number;
  /** How long until one request is let through to try. */
  resetMs: number;
}

interface Circuit {
  failures: number;
  failedAt: number;
  isTrying?: boolean;
}

/** Fails requests at once while their recipient keeps failing. */
export class CircuitBreaker {
  readonly #options: BreakerOptions;
  readonly #circuits = new Map<string, Circuit>();

  constructor(options: BreakerOptions) {
    this.#options = options;
  }

  async guard<T>(frame: Frame, request: () => Promise<T>): Promise<T> {
    const target = targetOf(frame);
    if (target === undefined) return request();
    const circuit = this.#circuits.get(target);
    const trial = circuit && circuit.failures >= this.#options.failures ? circuit : undefined;
    if (trial) {
      if (trial.isTrying || performance.now() - trial.failedAt < this.#options.resetMs) {
        throw new SwarmError(
          'CIRCUIT_OPEN',
          `The last ${trial.failures} requests to ${target} failed, so it is left alone for now.`,
        );
      }
      trial.isTrying = true;
    }

    try {
      const result = await request();
      this.#circuits.delete(target);
      return result;
    } catch (error) {
      if (!CALLER_ERRORS.includes(describeFailure(error).code)) this.#countFailure(target);
      throw error;
    } finally {
      if (trial) trial.isTrying = false;
    }
  }

  #countFailure(target: string): void {
    const circuit = this.#circuits.get(target) ?? { failures: 0, failedAt: 0 };
    circuit.failures++;
    circuit.failedAt = performance.now();
    this.#circuits.set(target, circuit);
    const [oldest] = this.#circuits.keys();
    if (oldest !== undefined && this.#circuits.size > MAX_CIRCUITS) this.#circuits.delete(oldest);
  }
}

/** Whom a request is for, in words. Undefined if that is the server. */
function targetOf(frame: Frame): string | undefined {
  if (isForServer(frame)) {
    const { targetAgentName, targetAgent, service, params } = isRecord(frame.content) ? frame.content : {};
    const viaService = service === 'agent' && isRecord(params) && params.message ? params : {};
    const name = targetAgentName ?? targetAgent ?? viaService.agentId ?? viaService.agentName;
    return name === undefined ? undefined : `"${name}"`;
  }
  if (frame.recipient !== undefined) return `"${frame.recipient}"`;
  const { routing, topic } = frame.metadata ?? {};
  if (isRecord(routing) && routing.capability !== undefined) return `the capability "${routing.capability}"`;
  return `the topic "${topic ?? frame.type}"`;
}
