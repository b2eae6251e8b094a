/** Works out where a model is called, and through which API, from its settings and the environment. */
import { createHash } from 'node:crypto';
import { EvercrewError } from '../../protocol/errors.ts';
import { definitionOf, type LanguageModel, type Model } from './model.ts';
import { CHAT_ONLY, type Settings } from './options.ts';

type Named = Omit<Settings, 'api' | 'baseURL'> & { model: string; provider: string };

/** A model on a server that evercrew calls by itself. */
export interface ServerEndpoint extends Named {
  api: 'chat' | 'responses' | 'messages';
  /** The user chose the API, so no other is tried. */
  isApiFixed: boolean;
  baseURL: string;
  /** The model's own settings name the server, so it gets nothing of the account in the environment. */
  isOwnServer: boolean;
}

/** A model whose server only its AI SDK provider knows. */
export interface SdkEndpoint extends Named {
  api: 'ai-sdk';
  languageModel: LanguageModel;
  baseURL?: undefined;
}

export type Endpoint = ServerEndpoint | SdkEndpoint;

const PROVIDERS = {
  openai: {
    name: 'OpenAI',
    url: 'https://api.openai.com/v1',
    urlSetting: 'OPENAI_BASE_URL',
    keySetting: 'OPENAI_API_KEY',
  },
  anthropic: {
    name: 'Anthropic',
    url: 'https://api.anthropic.com/v1',
    urlSetting: 'ANTHROPIC_BASE_URL',
    keySetting: 'ANTHROPIC_API_KEY',
  },
};

export function isOpenAIHost(url: string | undefined): boolean {
  return /^https:\/\/(\w+\.)?api\.openai\.com(\/|$)/i.test(url ?? '');
}

/** The provider's name, its own URL, and the variables that set a server and a key. */
export function providerOf({ api }: ServerEndpoint) {
  return PROVIDERS[api === 'messages' ? 'anthropic' : 'openai'];
}

/** Throws if the model cannot be called as it is set up. */
export function endpointOf(model: Model, env: NodeJS.ProcessEnv = process.env): Endpoint {
  const endpoint = uncheckedEndpointOf(model, env);
  if (endpoint.api !== 'ai-sdk') checkServer(endpoint, definitionOf(model), env);
  return endpoint;
}

export function uncheckedEndpointOf(model: Model, env: NodeJS.ProcessEnv = process.env): Endpoint {
  const { provider: chosen, settings } = definitionOf(model);
  const { api, baseURL: ownURL, ...rest } = settings;
  if (typeof chosen === 'object') {
    return { ...rest, model: model.name, provider: chosen.provider, api: 'ai-sdk', languageModel: chosen };
  }
  const isClaude = model.name.startsWith('claude-') && env.ANTHROPIC_API_KEY?.trim() && !env.OPENAI_BASE_URL;
  const provider = chosen ?? (isClaude ? 'anthropic' : 'openai');
  const { url, urlSetting, keySetting } = PROVIDERS[provider];
  const baseURL = ownURL || env[urlSetting] || url;
  // The fields in `body` are those of Chat Completions, unless the user has said otherwise.
  const needsChat = rest.body !== undefined || CHAT_ONLY.some((name) => rest[name] !== undefined);
  return {
    ...rest,
    model: model.name,
    provider,
    api: provider === 'anthropic' ? 'messages' : (api ?? (isOpenAIHost(baseURL) && !needsChat ? 'responses' : 'chat')),
    isApiFixed: provider === 'anthropic' || api !== undefined,
    baseURL,
    apiKey: (rest.apiKey || (ownURL ? undefined : env[keySetting]))?.trim() || undefined,
    isOwnServer: Boolean(ownURL),
  };
}

/**
 * Stands for a model on a server, and is stored with what only that model may be sent back. The query is left out,
 * since it may hold a key.
 */
export function sourceOf({ baseURL, provider, model }: Endpoint): string {
  const url = baseURL === undefined ? undefined : new URL(baseURL);
  const place = url ? url.origin + url.pathname.replace(/\/+$/, '') : provider;
  return createHash('sha256').update(`${place} ${model}`).digest('base64url').slice(0, 12);
}

function checkServer(
  endpoint: ServerEndpoint,
  { provider, settings }: ReturnType<typeof definitionOf>,
  env: NodeJS.ProcessEnv,
): void {
  const { model, baseURL, apiKey, isOwnServer } = endpoint;
  const { name, urlSetting, keySetting } = providerOf(endpoint);
  const refuse = (message: string) => new EvercrewError('SETUP', message);
  if (!apiKey && !isOwnServer && !env[urlSetting]) {
    const forClaude = !provider && model.startsWith('claude-') ? 'ANTHROPIC_API_KEY for Claude. Or set ' : '';
    throw refuse(
      `There is no server for the model "${model}". Set ${forClaude}${keySetting}, or ${urlSetting} for another ` +
        `${name}-compatible server, or pass apiKey or baseURL to Model.${name}().`,
    );
  }
  const url = URL.canParse(baseURL) ? new URL(baseURL) : undefined;
  const urlName = isOwnServer ? `The baseURL of model "${model}"` : urlSetting;
  if (url?.protocol !== 'http:' && url?.protocol !== 'https:') {
    throw refuse(`${urlName} must be a URL such as http://127.0.0.1:11434/v1.`);
  }
  if (url.username || url.password) {
    throw refuse(`${urlName} must hold no user name or password. Pass them in the headers option.`);
  }
  if (apiKey && !/^[\x21-\x7e]+$/.test(apiKey)) {
    const keyName = settings.apiKey ? `The apiKey of model "${model}"` : keySetting;
    throw refuse(`${keyName} holds a space, a line break or a character that is not ASCII.`);
  }
}
