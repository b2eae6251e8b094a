import { afterAll } from 'vitest';
import { Postgres, postgresBin } from '../../scripts/harness/postgres.ts';

/** A Postgres for the tests of one file. Where none is installed, it says what is skipped and gives nothing. */
export async function sharedPostgres(skipped) {
  if (!postgresBin && process.env.CI) throw new Error('CI needs Postgres (initdb and postgres) installed.');
  if (!postgresBin) return void console.warn(`Skipped: ${skipped}. Install Postgres, so that initdb is on PATH.`);
  const postgres = await Postgres.start();
  afterAll(() => postgres.remove());
  return postgres;
}
