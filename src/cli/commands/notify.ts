import { EvercrewError } from '../../protocol/errors.ts';
import { Notification } from '../../protocol/schemas/input.ts';
import { parse } from '../../protocol/schemas/parse.ts';
import { withClient } from '../client/connect.ts';
import { agentsOf, chooseAgent } from '../client/lookups.ts';
import { dataOf } from '../data-argument.ts';
import { EXIT } from '../exit.ts';
import type { Options } from '../listing/listing.ts';
import { print, printJson } from '../print.ts';
import { count } from '../text.ts';

export async function notify(
  key: string,
  given: string | undefined,
  options: Options & { agent?: string; id?: string },
) {
  const data = given === undefined ? undefined : await dataOf(given, 'The data');
  // A notification cannot be taken back, so the empty file that a failed export leaves must not pass for data.
  if (data === null && given !== 'null')
    throw new EvercrewError('BAD_REQUEST', 'The data is empty. To send none, leave it out.');
  const notification = parse(Notification, { key, data, id: options.id }, 'The notification');
  const outcome = await withClient(options, async (client) =>
    client.notify(chooseAgent(await agentsOf(client), options.agent).id, notification),
  );
  if (options.json) printJson(outcome);
  else print(`Sent. It woke ${count(outcome.woken, 'call')}.`);
  return EXIT.ok;
}
