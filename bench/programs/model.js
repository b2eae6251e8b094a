// The instant model, in a process of its own. What it does depends on the prompt.
import { asks, calls, scriptedModel, stalls } from 'evercrew/testing';

const REPLY = Array.from({ length: 20 }, (_, index) => `word${index}`).join(' ');

const model = await scriptedModel((request) => {
  // The record of requests would grow with the square of a chat's length.
  model.requests.length = 0;
  const [verb, name] = request.prompt.split(' ');
  if (verb === 'call' && request.results.length === 0) return calls(name, { key: 'a' });
  if (verb === 'echo') return name;
  if (verb === 'ask') return asks('Go on?');
  if (verb !== 'stall') return REPLY;

  const watch = setInterval(() => {
    if (!request.isClosed) return;
    clearInterval(watch);
    console.log(`closed ${name}.`);
  }, 1);
  console.log(`stalled ${name}.`);
  return stalls('Thinking');
});

console.log(model.baseURL);
// The model itself does not keep a process alive. This does, until the benchmark has gone.
process.stdin.resume();
