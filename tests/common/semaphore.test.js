import { expect, test } from 'vitest';
import { Semaphore } from '../../dist/src/common/semaphore.js';

/** The order in which those who all wait for one place get it. A name is a key, and an upper-case one is urgent. */
async function orderOf(names) {
  const semaphore = new Semaphore(1);
  const release = await semaphore.acquire({ isUrgent: true });
  const order = [];
  const served = [...names].map(async (key) => {
    const giveBack = await semaphore.acquire({ isUrgent: key < 'a', key });
    order.push(key);
    giveBack();
  });
  release();
  await Promise.all(served);
  return order.join('');
}

test('keys take turns, and urgent work goes first without starving the rest', async () => {
  expect(await orderOf('AAAABBC')).toBe('ABCABAA');
  expect(await orderOf('xxyAAAAAAA')).toBe('AAAxAAAyAx');
});

test('a waiter that gives up takes no place', async () => {
  const semaphore = new Semaphore(1);
  const release = await semaphore.acquire({ isUrgent: true });
  const stop = new AbortController();
  const waiting = semaphore.acquire({ isUrgent: false, signal: stop.signal });
  expect(semaphore.waitingInBackground).toBe(1);
  stop.abort(new Error('No longer.'));
  await expect(waiting).rejects.toThrow('No longer.');
  release();
  await semaphore.acquire({ isUrgent: false, onWait: () => expect.unreachable() });
  expect(semaphore.waitingInBackground).toBe(0);
});
