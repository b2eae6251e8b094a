import { resolve } from 'node:path';
import { EvercrewError } from '../../protocol/errors.ts';
import { backUp } from '../../runtime/backup/backup.ts';
import { restore as restoreFolder } from '../../runtime/backup/restore.ts';
import { settingsFor } from '../client/connect.ts';
import { describeTime } from '../describe.ts';
import { EXIT } from '../exit.ts';
import { exitOnSignal } from '../lifetime.ts';
import { print, printJson, printNote } from '../print.ts';

interface Options {
  data?: string;
  replace?: boolean;
  json?: boolean;
}

export async function backup(name: string, options: Options): Promise<number> {
  const [dataDir, file] = [embeddedFolder(options), resolve(name)];
  exitOnSignal();
  const { bytes, hasTemporal } = await backUp(dataDir, file, options);
  if (options.json) printJson({ file, bytes, hasTemporal });
  else print(`Backed up ${dataDir} to ${file} (${Math.ceil(bytes / 1000).toLocaleString('en-US')} KB).`);
  if (!hasTemporal) printNote('The folder has no Temporal database, so the backup holds the store alone.');
  return EXIT.ok;
}

export async function restore(name: string, options: Options): Promise<number> {
  const dataDir = embeddedFolder(options);
  exitOnSignal();
  const { createdAt, keptIn } = await restoreFolder(dataDir, resolve(name), options);
  if (options.json) printJson({ dataDir, createdAt, keptIn });
  else print(`Restored ${dataDir} to ${describeTime(createdAt)}. Unfinished work goes on at the next start.`);
  if (keptIn) printNote(`What was there before is in ${keptIn}. Delete that once you no longer need it.`);
  return EXIT.ok;
}

function embeddedFolder(options: Options): string {
  const { dataDir, databaseUrl, service } = settingsFor(options);
  if (!databaseUrl && !service) return dataDir;
  const [setting, advice] = databaseUrl
    ? ['EVERCREW_DATABASE_URL', 'Use pg_dump and pg_restore, or point-in-time recovery']
    : ['TEMPORAL_ADDRESS', 'Stop evercrew, and copy evercrew.db with its -wal file'];
  throw new EvercrewError(
    'SETUP',
    `${setting} is set, and "backup" and "restore" cover only SQLite with the embedded Temporal. ${advice}. ` +
      'Start a restored store with a new, empty TEMPORAL_NAMESPACE: its unfinished work is started again there.',
  );
}
