/// <reference types="node" preserve="true" />
import { z } from 'zod';
import { Manifest, Name, readManifest } from '../../common/swarm/manifest.ts';
import { isRecord, present } from '../../protocol/json.ts';
import { parse } from '../../protocol/schemas/parse.ts';
import type { BreakerOptions } from './circuit-breaker.ts';
import { checked, SwarmError } from './errors.ts';
import { compileSchema } from './json-schema.ts';
import { LEVELS, type Logger } from './logger.ts';
import type { Authorities } from './transport.ts';

export const DISCONNECT_TIMEOUT_MS = 5000;

interface SharedOptions {
  /** The server's base address. Default: `EVERCREW_URL`, or else `http://127.0.0.1:7700`. */
  orchestratorUrl?: string;
  /** How long `connect()` keeps trying. Default: 10,000. It may be `Infinity`. */
  connectTimeoutMs?: number;
  /** How many messages and requests may wait for the server. Default: 10,000. */
  maxOutbox?: number;
  logger?: Logger;
}

export interface ClientOptions extends SharedOptions {
  /** Default: `EVERCREW_TOKEN`. */
  token?: string;
  security?: { ca?: Authorities };
}

export type OrchestratorOptions = Pick<ClientOptions, 'orchestratorUrl' | 'token' | 'security'> & {
  /** How long a call keeps trying to reach the server, until a run has started. Default: 10,000. It may be `Infinity`. */
  connectTimeoutMs?: number;
};

export interface AgentOptions<Config extends object = Record<string, unknown>> extends SharedOptions {
  /** A JSON or YAML file, from the working folder. */
  manifestPath?: string;
  manifest?: Manifest;
  /** This, `description` and `capabilities` win over the manifest's. */
  name?: string;
  description?: string;
  capabilities?: string[];
  /** Checked against the manifest's `configSchema`, which also fills in defaults. */
  config?: Partial<Config>;
  security?: {
    /** Default: `EVERCREW_TOKEN`. */
    authToken?: string;
    signMessages?: boolean;
    /** Seals content for the agents that have the same key. */
    encryptionKey?: string | Uint8Array;
    /** The certificates to trust for `https` and `wss`, as PEM, in place of the usual ones. */
    ca?: Authorities;
  };
  circuitBreaker?: BreakerOptions;
}

const isBytes = (value: unknown) => (typeof value === 'string' || value instanceof Uint8Array) && value.length > 0;
const isPem = (value: unknown) => isBytes(value) && String(value).includes('-----BEGIN');
const isLogger = (value: unknown) => LEVELS.every((level) => typeof Object(value)[level] === 'function');

const Ca = z.custom<Authorities>((value) => [value].flat().every(isPem), "must be PEM text, not a file's name");

const shared = {
  orchestratorUrl: z.string().optional(),
  connectTimeoutMs: z
    .custom<number>((value) => typeof value === 'number' && value > 0, 'must be a number above 0')
    .default(10_000),
  maxOutbox: z.int().min(1).default(10_000),
  logger: z.custom<Logger>(isLogger, `must have the methods ${LEVELS.join(', ')}`).optional(),
};

const Client = z.object({
  ...shared,
  token: z.string().optional(),
  security: z.strictObject({ ca: Ca.optional() }).default({}),
});

// Unknown options are not refused, since a subclass passes its own up too. `security` is strict, so that a typo cannot
// silently turn a protection off.
const Agent = z.object({
  ...shared,
  manifestPath: z.string().min(1).optional(),
  manifest: Manifest.optional(),
  name: Name.optional(),
  description: z.string().optional(),
  capabilities: Manifest.shape.capabilities,
  config: z.custom<Record<string, unknown>>(isRecord, 'must be an object').optional(),
  security: z
    .strictObject({
      authToken: z.string().optional(),
      signMessages: z.boolean().optional(),
      encryptionKey: z.custom<string | Uint8Array>(isBytes, 'must be text or bytes, and not empty').optional(),
      ca: Ca.optional(),
    })
    .default({}),
  circuitBreaker: z.strictObject({ failures: z.int().min(1), resetMs: z.number().min(0) }).optional(),
});

export const CLIENT_OPTIONS = Object.keys(Client.shape);
export const AGENT_OPTIONS = Object.keys(Agent.shape);

export function readClientOptions(given: unknown, what = 'The SwarmClient') {
  return checked('SETUP', () => parse(Client, given, what));
}

export function readAgentOptions(given: unknown) {
  return checked('SETUP', () => {
    const { manifestPath, manifest, name, description, capabilities, ...options } = parse(Agent, given, 'The Agent');
    if (manifestPath && manifest)
      throw new SwarmError('SETUP', 'Give an Agent a manifest or a manifestPath, not both.');
    const base = manifestPath ? readManifest(manifestPath) : (manifest ?? (name && { name }));
    if (!base) throw new SwarmError('SETUP', 'An Agent needs a manifestPath, a manifest or a name.');
    return { ...options, manifest: { ...base, ...present({ name, description, capabilities }) } as Manifest };
  });
}

/** The config with its defaults. With none given, what it lacks is only a warning: the agent may get it elsewhere. */
export function resolveConfig({ name, configSchema }: Manifest, given: object | undefined, logger: Logger): object {
  if (!configSchema) return given ?? {};
  const config = copyOf({ ...given }) as object;
  const problems = compileSchema(configSchema, `The configSchema of "${name}"`, 'config')(config);
  if (problems && given) throw new SwarmError('VALIDATION_ERROR', `The config of "${name}" is not valid: ${problems}.`);
  if (problems) logger.warn(`No config was given, and ${problems}.`);
  return config;
}

/** Deep enough that defaults do not end up in the caller's objects. Functions and instances are shared. */
function copyOf(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(copyOf);
  if (!isRecord(value) || Object.getPrototypeOf(value) !== Object.prototype) return value;
  return Object.fromEntries(Object.entries(value).map(([key, field]) => [key, copyOf(field)]));
}
