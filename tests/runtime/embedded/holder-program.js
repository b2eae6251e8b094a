// A program that uses the embedded server. It reports the address and any warnings, and ends as its second argument says.
import { createJiti } from 'jiti';

const { acquireEmbeddedServer } = await createJiti(import.meta.url).import('../../../src/runtime/embedded/index.ts');
const [options, ending] = process.argv.slice(2);

process.on('SIGINT', () => process.send('interrupted'));
const server = await acquireEmbeddedServer({ ...JSON.parse(options), onWarning: (text) => process.send(text) });
await new Promise((resolve) => process.send(server.address, resolve));

if (ending === 'exit') process.exit(3);
if (ending === 'on-message') process.once('message', () => server.release().then(() => process.disconnect()));
