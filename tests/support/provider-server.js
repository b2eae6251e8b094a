// OpenAI's Responses and Anthropic's Messages on loopback. Both refuse what the real servers refuse, in their words.
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';

const sign = (...parts) => createHash('sha256').update(JSON.stringify(parts)).digest('base64');
const newId = (prefix) => `${prefix}_${randomBytes(8).toString('hex')}`;
const halves = (text) => [text.slice(0, text.length >> 1), text.slice(text.length >> 1)];
const unmarked = (value) =>
  JSON.parse(JSON.stringify(value ?? null, (key, each) => (key === 'cache_control' ? undefined : each)));
const hasBareArray = (tools) => /"type":"array"(?![^{}]*"items")/.test(JSON.stringify(tools ?? []));

/**
 * Each request uses up one of `steps`, or they are one function. A step is a text, a function of the request, or
 * `{ thinking, text, calls, usage, ending, failure }`. `ending` is "break", "stall", "length" or "error".
 */
export async function providerServer(steps = [], onFinished = onTestFinished) {
  const requests = [];
  const refusals = [];
  const server = createServer(async (incoming, response) => {
    const path = incoming.url.replace(/^https?:\/\/[^/]+/, '');
    const request = { path, headers: incoming.headers, body: await json(incoming), isClosed: false };
    response.once('close', () => Object.assign(request, { isClosed: true }));
    const api = { '/v1/responses': RESPONSES, '/v1/messages': MESSAGES }[path.split('?')[0]];
    const refuse = ({ status, message, code, headers }) => {
      const type = status === 529 ? 'overloaded_error' : 'invalid_request_error';
      response.writeHead(status, { 'content-type': 'application/json', ...headers });
      response.end(JSON.stringify({ type: 'error', error: { type, message, code } }));
    };
    const fault = api ? api.faultIn(request) : POINTER;
    if (fault) return refusals.push(fault) && refuse({ status: 400, message: fault });

    requests.push(request);
    const step =
      typeof steps === 'function'
        ? steps
        : (steps.shift() ?? { failure: { status: 400, message: 'A call too many.' } });
    const decided = typeof step === 'function' ? await step(request) : step;
    const reply = typeof decided === 'string' ? { text: decided } : decided;
    if (reply.failure) return refuse(reply.failure);
    response.writeHead(200, { 'content-type': 'text/event-stream' });
    const send = (event) => response.write(`event: ${event.type}\ndata: ${JSON.stringify(event)}\n\n`);
    const finish = api.stream({ calls: [], usage: {}, ...reply }, request.body, send);
    if (reply.ending === 'stall') return;
    if (reply.ending === 'error') send(api.streamError);
    else if (reply.ending !== 'break') finish();
    response.end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onFinished(() => server.close().closeAllConnections());
  const { port } = server.address();
  return { baseURL: `http://127.0.0.1:${port}/v1`, port, steps, requests, refusals };
}

const POINTER =
  'Function tools with reasoning_effort are not supported in /v1/chat/completions. Please use /v1/responses instead.';

const RESPONSES = {
  streamError: {
    type: 'error',
    sequence_number: 9,
    error: { type: 'server_error', code: 'server_error', message: 'Overloaded' },
  },

  faultIn({ body: { model, input, tools, store, previous_response_id: previous } }) {
    if (store !== false || previous) return 'This account keeps no responses.';
    if (tools?.length > 128) return "Invalid 'tools': array too long.";
    if (hasBareArray(tools)) return 'Invalid schema for function: array schema missing items.';
    if (tools?.some(({ strict }) => strict !== false)) return 'Invalid schema: every property must be required.';
    const open = new Set();
    for (const [index, item] of input.entries()) {
      if (item.type === 'item_reference') return `Item with id '${item.id}' not found.`;
      if (item.type === 'reasoning') {
        if (item.encrypted_content !== sign(model, item.id)) return 'The encrypted content could not be verified.';
        if (!(input[index + 1]?.type === 'function_call' || input[index + 1]?.role === 'assistant')) {
          return `Item '${item.id}' of type 'reasoning' was provided without its required following item.`;
        }
      }
      if (item.type === 'function_call' && (item.call_id.length > 64 || open.has(item.call_id)))
        return 'Invalid call_id.';
      if (item.type === 'function_call') open.add(item.call_id);
      if (item.type === 'function_call_output' && !open.delete(item.call_id))
        return 'No tool call found for an output.';
    }
    return open.size > 0 ? 'No tool output found for a function call.' : undefined;
  },

  stream({ thinking, text, calls, usage, ending }, { model, include }, send) {
    send({ type: 'response.created', response: { id: newId('resp'), created_at: 1, model } });
    let index = -1;
    const item = (added, deltas, done) => {
      const place = { output_index: ++index, item_id: added.id };
      send({ type: 'response.output_item.added', ...place, item: added });
      for (const delta of deltas) send({ ...delta, ...place });
      send({ type: 'response.output_item.done', ...place, item: { ...added, ...done } });
    };
    const pieces = (kind, whole) =>
      halves(whole).map((delta) => ({ type: `response.${kind}.delta`, delta, summary_index: 0 }));
    if (thinking) {
      const id = newId('rs');
      const sealed = include?.includes('reasoning.encrypted_content') ? sign(model, id) : null;
      const opened = { type: 'response.reasoning_summary_part.added', summary_index: 0 };
      item({ type: 'reasoning', id }, [opened, ...pieces('reasoning_summary_text', thinking)], {
        encrypted_content: sealed,
      });
    }
    if (text) item({ type: 'message', id: newId('msg') }, pieces('output_text', text), {});
    for (const { name, arguments: args } of calls) {
      const written = typeof args === 'string' ? args : JSON.stringify(args);
      const call = { type: 'function_call', id: newId('fc'), call_id: newId('call'), name, arguments: '' };
      item(call, pieces('function_call_arguments', written), { arguments: written, status: 'completed' });
    }
    const { input = 10, cached = 0, output = 5, reasoning = 0 } = usage;
    const counts = {
      input_tokens: input,
      input_tokens_details: { cached_tokens: cached },
      output_tokens: output,
      output_tokens_details: { reasoning_tokens: reasoning },
    };
    const cut = ending === 'length' && { incomplete_details: { reason: 'max_output_tokens' } };
    return () =>
      send({ type: cut ? 'response.incomplete' : 'response.completed', response: { usage: counts, ...cut } });
  },
};

/** As with the newest models, a signature holds only after the very instructions, tools and messages that it followed. */
const signatureFor = ({ model, system, tools }, before, thinking) =>
  sign(model, unmarked([system, tools, before]), thinking);

const MESSAGES = {
  streamError: { type: 'error', error: { type: 'overloaded_error', message: 'Overloaded' } },

  faultIn({ headers, body }) {
    const { messages, max_tokens: maxTokens, thinking } = body;
    if (!headers['anthropic-version'] || !maxTokens) return 'anthropic-version and max_tokens: Field required';
    if (JSON.stringify(body).split('"cache_control"').length > 5) return 'A maximum of 4 blocks with cache_control.';
    if (messages[0]?.role !== 'user' || messages.at(-1).role !== 'user')
      return 'A user message must come first and last.';
    for (const [index, { content }] of messages.entries()) {
      if (content.length === 0) return 'All messages must have non-empty content.';
      const answered = (messages[index + 1]?.content ?? []).map((block) => block.tool_use_id);
      for (const { type, text, id, signature, thinking: thought } of content) {
        if (type === 'text' && !text.trim()) return 'Text content blocks must contain non-whitespace text.';
        if (type === 'tool_use' && !/^[\w-]+$/.test(id)) return 'tool_use.id: String should match pattern.';
        if (type === 'tool_use' && !answered.includes(id))
          return '`tool_use` ids were found without `tool_result` blocks.';
        if (type === 'thinking' && signature !== signatureFor(body, messages.slice(0, index), thought)) {
          return 'Invalid `signature` in `thinking` block. The block is bound to a different conversation.';
        }
      }
    }
    const [first] = messages.at(-1).content[0].type === 'tool_result' ? messages.at(-2).content : [];
    if (thinking?.type !== 'enabled' || !first || first.type === 'thinking') return undefined;
    return `Expected \`thinking\` or \`redacted_thinking\`, but found \`${first.type}\`.`;
  },

  stream({ thinking, text, calls, usage, ending }, body, send) {
    const { input = 10, cached = 0, written = 0, output = 5 } = usage;
    const counts = {
      input_tokens: input - cached - written,
      cache_read_input_tokens: cached,
      cache_creation_input_tokens: written,
    };
    send({ type: 'message_start', message: { id: newId('msg'), model: body.model, usage: counts } });
    let index = -1;
    const block = (opening, deltas) => {
      send({ type: 'content_block_start', index: ++index, content_block: opening });
      for (const delta of deltas) send({ type: 'content_block_delta', index, delta });
      send({ type: 'content_block_stop', index });
    };
    const pieces = (type, field, whole) => halves(whole).map((piece) => ({ type, [field]: piece }));
    if (thinking) {
      const signature = { type: 'signature_delta', signature: signatureFor(body, body.messages, thinking) };
      block({ type: 'thinking', thinking: '' }, [...pieces('thinking_delta', 'thinking', thinking), signature]);
    }
    send({ type: 'ping' });
    if (text) block({ type: 'text', text: '' }, pieces('text_delta', 'text', text));
    for (const { name, arguments: args } of calls) {
      const whole = typeof args === 'string' ? args : JSON.stringify(args);
      block(
        { type: 'tool_use', id: newId('toolu'), name, input: {} },
        pieces('input_json_delta', 'partial_json', whole),
      );
    }
    const reason = ending === 'length' ? 'max_tokens' : calls.length > 0 ? 'tool_use' : 'end_turn';
    return () => {
      send({ type: 'message_delta', delta: { stop_reason: reason }, usage: { output_tokens: output } });
      send({ type: 'message_stop' });
    };
  },
};
