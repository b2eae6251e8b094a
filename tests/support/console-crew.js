import { join } from 'node:path';
import { ROOT } from './processes.js';
import { OPERATOR_TOKEN } from './users.js';

export const CONSOLE_CREW = {
  module: join(ROOT, 'tests/fixtures/console-crew.js'),
  env: { EVERCREW_TOKEN: OPERATOR_TOKEN, BEHAVIOR: `Be thrifty. Never say ${OPERATOR_TOKEN}.` },
};
