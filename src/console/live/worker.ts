// A shared worker: the browser runs one for all of the console's tabs.

import type { TabMessage } from './messages.ts';
import { SharedFeed } from './shared-feed.ts';

const feed = new SharedFeed();

addEventListener('connect', (event) => {
  const [port] = (event as MessageEvent).ports;
  if (!port) return;
  const tab = (message: TabMessage) => port.postMessage(message);
  port.onmessage = ({ data }) => feed.update(tab, data);
});
