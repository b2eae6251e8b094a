import { join } from 'node:path';
import { expect } from 'vitest';
import { ROOT } from './processes.js';
import { credentialOf, OPERATOR_TOKEN } from './users.js';

export const FILE_CREW = { module: join(ROOT, 'tests/fixtures/file-crew.js'), env: { EVERCREW_TOKEN: OPERATOR_TOKEN } };

/** These begin as their formats do, which is all that evercrew looks at. */
export const png = (mark = '') => Buffer.from(`\x89PNG\r\n\x1a\n\0\0\0${mark}`, 'latin1');
export const pdf = (mark = '') => Buffer.from(`%PDF-1.4\n<< /Type /Page >>\n${mark}`);
export const dataUrl = (type, bytes) => `data:${type};base64,${bytes.toString('base64')}`;

/** Uploads and downloads as a user, or with none, as the operator. */
export function filesOf(server, user) {
  const authorization = `Bearer ${user ? credentialOf({ user }) : OPERATOR_TOKEN}`;
  const post = (query, body, headers) =>
    fetch(`${server.url}/v1/files${query}`, {
      method: 'POST',
      body,
      duplex: 'half',
      headers: { authorization, ...headers },
    });
  const get = (id) => fetch(`${server.url}/v1/files/${id}`, { headers: { authorization } });
  return {
    authorization,
    post,
    get,
    async upload(name, data, type) {
      const response = await post(
        `?name=${encodeURIComponent(name)}`,
        Buffer.from(data),
        type && { 'content-type': type },
      );
      expect(response.status).toBe(201);
      return response.json();
    },
    read: async (id) => Buffer.from(await (await get(id)).arrayBuffer()),
    status: async (id) => (await get(id)).status,
  };
}
