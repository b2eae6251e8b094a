import { accessSync, constants, existsSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { pathToFileURL } from 'node:url';
import { messageOf } from '../../protocol/errors.ts';
import { storeFile } from '../../runtime/data-folder/data-folder.ts';
import { FORMAT } from '../../store/migrations.ts';
import { type Finding, ok, problem } from './finding.ts';

const ELSEWHERE = 'name another folder with EVERCREW_DATA or --data';

export async function checkStore(dataDir: string): Promise<Finding> {
  const { DatabaseSync } = await import('@photostructure/sqlite');
  const file = storeFile(dataDir);
  let nearest = file;
  while (!existsSync(nearest) && dirname(nearest) !== nearest) nearest = dirname(nearest);
  if (nearest !== file && !statSync(nearest).isDirectory()) {
    return problem(`${nearest} is not a folder. Move it away, or ${ELSEWHERE}.`);
  }
  const locked = (nearest === file ? [file, dataDir] : [nearest]).find((path) => !isWritable(path));
  if (locked) return problem(`${locked} is not writable. Change its permissions, or ${ELSEWHERE}.`);
  if (nearest !== file) return ok(`None yet. The first start makes it in ${dataDir}.`);

  // Even a read-only open would create the write-ahead log's files. If there are none, nobody is writing, so the file
  // can be opened as immutable.
  const location = pathToFileURL(file);
  location.search = existsSync(`${file}-wal`) ? 'mode=ro' : 'immutable=1';
  let db: InstanceType<typeof DatabaseSync> | undefined;
  try {
    db = new DatabaseSync(location, { readOnly: true, timeout: 5000 });
    const first = (sql: string) => Object.values(db?.prepare(sql).get() ?? {})[0];
    const verdict = first('pragma quick_check(1)');
    if (verdict !== 'ok') throw new Error(String(verdict).replace(/\s+/g, ' '));
    const isMade = first("select 1 from sqlite_master where name = 'formats'");
    const format = isMade ? Number(first('select max(version) from formats')) : 0;
    if (format > FORMAT) return problem(`${file} was written by a newer evercrew. Upgrade, or ${ELSEWHERE}.`);
    return ok(`SQLite at ${file}`);
  } catch (error) {
    return problem(`${file} cannot be read: ${messageOf(error)}. Restore the folder from a backup, or ${ELSEWHERE}.`);
  } finally {
    db?.close();
  }
}

function isWritable(path: string): boolean {
  try {
    accessSync(path, constants.R_OK | constants.W_OK);
    return true;
  } catch {
    return false;
  }
}
