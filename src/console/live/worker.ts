// A shared worker: the browser runs one for all of the console's tabs.
import { Hub } from './hub.ts';
import type { News } from './messages.ts';

const hub = new Hub();

addEventListener('connect', (event) => {
  const [port] = (event as MessageEvent).ports;
  if (!port) return;
  const tab = (news: News) => port.postMessage(news);
  port.onmessage = ({ data }) => hub.update(tab, data);
});
