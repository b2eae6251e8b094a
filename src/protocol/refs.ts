/** A reference names the place in the store where a large value already is. */
export const refs = {
  input: (seq: number) => `input-${seq}`,
  reply: (turn: number, step: number) => `reply-${turn}-${step}`,
  arguments: (turn: number, step: number, index: number) => `arguments-${turn}-${step}-${index}`,
  result: (turn: number, step: number, index: number) => `result-${turn}-${step}-${index}`,
  jobResult: (thread: number) => `job-${thread}`,
};
