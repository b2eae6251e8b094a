import { setTimeout as sleep } from 'node:timers/promises';
import { calls, dispatches, finishes, scriptedModel } from 'evercrew/testing';

export function returnsStandIn() {
  return scriptedModel({
    chat({ prompt, reports: [report], results: [result] }) {
      if (report) return report.result ?? `That failed: ${report.error}`;
      if (/collect/i.test(prompt)) {
        if (result === undefined) return calls('book_pickup', { item: 'kettle' });
        return typeof result === 'string' ? result : 'Then I will not book one.';
      }
      if (/research/i.test(prompt)) return result ? 'A worker is on it.' : dispatches('Find a better kettle.');
      return 'I am a scripted model. Try "Collect my kettle" or "Research a better one".';
    },
    worker: () => sleep(2000).then(() => finishes('The steel kettle has the fewest returns.')),
  });
}
