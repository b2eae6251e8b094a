import { once } from 'node:events';
import { connect } from 'node:net';
import { endpointOf, Model, OPENAI_URL } from '../../model/model.ts';
import { type Finding, ok, problem } from './finding.ts';

const CONNECT_MS = 5000;

/** The model that an agent gets when it gives only a name. */
export async function checkModelSetting(): Promise<Finding> {
  const { OPENAI_API_KEY, OPENAI_BASE_URL, EVERCREW_MODEL } = process.env;
  if (OPENAI_API_KEY?.trim() || OPENAI_BASE_URL) return checkModel(Model.OpenAI(EVERCREW_MODEL || 'gpt-4o-mini'));
  return problem(
    'No model server is set. Set OPENAI_API_KEY, or OPENAI_BASE_URL for another OpenAI-compatible server, in .env ' +
      'or the environment. If your agent names its own server, run "evercrew doctor MODULE".',
  );
}

/** It sends no request, so it costs nothing and the key goes nowhere. */
export async function checkModel(model: Model): Promise<Finding> {
  const { baseURL, apiKey } = endpointOf(model);
  // Only the origin is shown: a path or a query may hold a key.
  const { origin, hostname, port, protocol } = new URL(baseURL);
  const key = apiKey ? 'a key is set, but was not tried' : 'no key is set';
  if (baseURL === OPENAI_URL) return apiKey ? ok(`${model.name} at OpenAI; ${key}.`) : problem('Set OPENAI_API_KEY.');

  const socket = connect(Number(port || (protocol === 'https:' ? 443 : 80)), hostname.replace(/^\[|\]$/g, ''));
  try {
    await once(socket, 'connect', { signal: AbortSignal.timeout(CONNECT_MS) });
    return ok(`${model.name} at ${origin}, which takes connections; ${key}.`);
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    const reason = code === 'ABORT_ERR' ? 'no answer' : code;
    const advice = "Start that server, or correct OPENAI_BASE_URL or the model's baseURL.";
    return problem(`Cannot connect to the model server at ${origin} (${reason}). ${advice}`);
  } finally {
    socket.destroy();
  }
}
