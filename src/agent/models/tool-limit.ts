import { type Endpoint, isOpenAIHost } from './endpoint.ts';

const MAX_TOOLS = 128;

/** Why a request with this many tools would be refused, if it would. */
export function toolLimitProblem(endpoint: Endpoint, tools: number): string | undefined {
  if (tools <= MAX_TOOLS || !hasLimit(endpoint)) return undefined;
  return (
    `The model "${endpoint.model}" takes at most ${MAX_TOOLS} tools, and the agent offers it ${tools}, those of its ` +
    'modes included. Remove skills, choose among an MCP server\'s with "tools", or split the agent.'
  );
}

function hasLimit({ api, provider, baseURL }: Endpoint): boolean {
  if (api === 'ai-sdk') return /^(openai|azure|groq)\./.test(provider);
  const isOtherHost = /\.openai\.azure\.com$|^api\.groq\.com$/.test(new URL(baseURL).hostname);
  return api === 'responses' || isOpenAIHost(baseURL) || isOtherHost;
}
