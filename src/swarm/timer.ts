/** Past this, `setTimeout` fires at once. */
const MAX_DELAY_MS = 2 ** 31 - 1;

/** `setTimeout` for any delay, an infinite one too. Returns a function that cancels it. */
export function after(delayMs: number, callback: () => void): () => void {
  let timer: NodeJS.Timeout;
  const wait = (ms: number) => {
    timer = setTimeout(ms > MAX_DELAY_MS ? () => wait(ms - MAX_DELAY_MS) : callback, Math.min(ms, MAX_DELAY_MS));
  };
  wait(delayMs);
  return () => clearTimeout(timer);
}
