import { isDeepStrictEqual } from 'node:util';
import { parseExactJson } from '../../protocol/exact-json.ts';
import { asText, isRecord, type Json, type JsonObject } from '../../protocol/json.ts';
import { MAX_NESTING } from '../../protocol/limits.ts';
import type { SkillFiles } from '../skills/skill.ts';
import type { Secrets } from './secrets.ts';

/**
 * What a tool's reply comes to: its text, its structured content, or `{ text, structured }` where each says something
 * of its own. It throws if the tool reports an error.
 */
export function resultOf(
  { content, structuredContent, isError }: JsonObject,
  secrets: Secrets,
  saved = new Map<Json, string>(),
): Json {
  const blocks = [content ?? []].flat();
  const text = blocks.map((block) => describe(block, saved.get(block))).join('\n');
  const clean = (value: Json) => cleaned(value, new Set(blocks.map(binaryOf)), secrets, 0);
  const structured = structuredContent ?? undefined;
  let result: Json;
  if (structured === undefined || wraps(structured, text, blocks)) result = clean(text);
  else if (!text || isJsonOf(structured, text)) result = clean(structured);
  else result = clean({ text, structured });
  if (isError === true) throw new Error(asText(result) || 'The tool failed, and did not say why.');
  return result;
}

/** Saves the images and other binary blocks of a reply as files, and returns each block's file id. */
export async function saveBinaries({ content, isError }: JsonObject, tool: string, files: SkillFiles) {
  const saved = new Map<Json, string>();
  for (const block of isError === true ? [] : [content ?? []].flat()) {
    const binary = binaryOf(block);
    if (binary === undefined || !isRecord(block)) continue;
    const { mimeType } = isRecord(block.resource) ? block.resource : block;
    const type = typeof mimeType === 'string' ? mimeType : undefined;
    const extension = /\/(\w{1,5})$/.exec(type ?? '')?.[1] ?? 'bin';
    const name = `${tool.replace(/[^\w-]/g, '_').slice(0, 100)}-${saved.size + 1}.${extension}`;
    // The tool has run, so its result must stand even if a file cannot be kept. The block is then only described.
    await files.save({ name, type, data: Buffer.from(binary, 'base64') }).then(
      ({ id }) => saved.set(block, id),
      () => {},
    );
  }
  return saved;
}

function describe(block: Json, file?: string): string {
  if (!isRecord(block)) return asText(block);
  const { type, text, uri, name, description, mimeType, resource } = block;
  const binary = binaryOf(block);
  const label = (...parts: unknown[]) => `[${parts.filter((part) => part && typeof part === 'string').join(', ')}]`;
  if (type === 'text' && typeof text === 'string') return text;
  if (type === 'resource_link') return label(`link to ${uri}`, name, mimeType, description);
  if (type === 'resource' && isRecord(resource)) {
    const heading = label(
      `resource ${resource.uri}`,
      resource.mimeType,
      binary && sizeOf(binary),
      file && `saved as ${file}`,
    );
    return typeof resource.text === 'string' ? `${heading}\n${resource.text}` : heading;
  }
  return label(
    type ?? 'content',
    mimeType,
    binary === undefined ? 'not shown' : sizeOf(binary),
    file && `saved as ${file}`,
  );
}

function binaryOf(block: Json): string | undefined {
  if (!isRecord(block)) return undefined;
  const isMedia = block.type === 'image' || block.type === 'audio';
  const data = isRecord(block.resource) ? block.resource.blob : isMedia ? block.data : block.uri && block.blob;
  return typeof data === 'string' && data ? data : undefined;
}

function sizeOf(base64: string): string {
  return `${Buffer.byteLength(base64, 'base64')} bytes`;
}

/** Structured content must be an object, so servers put a plain result into one with a single field. */
function wraps(structured: Json, text: string, blocks: Json[]): boolean {
  const [only, ...others] = isRecord(structured) ? Object.values(structured) : [];
  return others.length === 0 && (only === text || (blocks.length > 0 && isDeepStrictEqual(only, blocks)));
}

function isJsonOf(structured: Json, text: string): boolean {
  try {
    const parsed: unknown = parseExactJson(text);
    return isDeepStrictEqual(parsed, structured) || isDeepStrictEqual({ result: parsed }, structured);
  } catch {
    return false;
  }
}

function cleaned(value: Json, binaries: Set<string | undefined>, secrets: Secrets, depth: number): Json {
  if (typeof value === 'string') {
    return binaries.has(value) ? `[binary data, ${sizeOf(value)}]` : secrets.fromData(value);
  }
  if (typeof value !== 'object' || value === null) return value;
  if (depth >= MAX_NESTING) throw new Error(`The tool ran, but its result is over ${MAX_NESTING} levels deep.`);
  const within = (child: Json) => cleaned(child, binaries, secrets, depth + 1);
  if (Array.isArray(value)) return value.map(within);
  binaries.add(binaryOf(value));
  return Object.fromEntries(Object.entries(value).map(([key, child]) => [secrets.fromData(key), within(child)]));
}
