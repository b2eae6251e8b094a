import { once } from 'node:events';
import { connect } from 'node:net';
import { defaultModel } from '../../agent/models/default-model.ts';
import { endpointOf, providerOf } from '../../agent/models/endpoint.ts';
import { Model } from '../../agent/models/model.ts';
import { chooseProxy, proxyNote } from '../../common/http/proxy.ts';
import { type Finding, ok, problem } from './finding.ts';

const CONNECT_MS = 5000;

/** The model that an agent gets when it gives only a name. */
export async function checkModelSetting(): Promise<Finding> {
  const { OPENAI_API_KEY, ANTHROPIC_API_KEY, OPENAI_BASE_URL } = process.env;
  if (OPENAI_API_KEY?.trim() || ANTHROPIC_API_KEY?.trim() || OPENAI_BASE_URL)
    return checkModel(Model.of(defaultModel()));
  return problem(
    'No model server is set. Set OPENAI_API_KEY, ANTHROPIC_API_KEY, or OPENAI_BASE_URL for another OpenAI-compatible ' +
      'server, in .env or the environment. If your agent names its own server, run "evercrew doctor MODULE".',
  );
}

/** It sends no request, so it costs nothing and the key goes nowhere. */
export async function checkModel(model: Model): Promise<Finding> {
  const endpoint = endpointOf(model);
  if (endpoint.api === 'ai-sdk')
    return ok(`${model.name} through the AI SDK's ${endpoint.provider}, which was not tried.`);
  const provider = providerOf(endpoint);
  const key = endpoint.apiKey ? 'a key is set, but was not tried' : 'no key is set';
  const server = new URL(endpoint.baseURL);
  const route = proxyNote(server);
  if (endpoint.baseURL === provider.url) {
    return endpoint.apiKey
      ? ok(`${model.name} at ${provider.name}${route}; ${key}.`)
      : problem(`Set ${provider.keySetting}.`);
  }

  const { hostname, port, protocol } = chooseProxy(server).proxy ?? server;
  const socket = connect(Number(port || (protocol === 'https:' ? 443 : 80)), hostname.replace(/^\[|\]$/g, ''));
  // Only the origin is shown: a path or a query may hold a key.
  const place = server.origin + route;
  try {
    await once(socket, 'connect', { signal: AbortSignal.timeout(CONNECT_MS) });
    return ok(`${model.name} at ${place}, which takes connections; ${key}.`);
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    const reason = code === 'ABORT_ERR' ? 'no answer' : code;
    const advice = `Start that server, or correct ${provider.urlSetting} or the model's baseURL.`;
    return problem(`Cannot connect to the model server at ${place} (${reason}). ${advice}`);
  } finally {
    socket.destroy();
  }
}
