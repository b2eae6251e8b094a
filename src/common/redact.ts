export const REDACTED = '[redacted]';

/**
 * Makes a function that removes these secrets from a text, also where they are escaped for JSON or a URL. One that is
 * shorter than `minChars` is taken for a placeholder or a switch, and stays.
 */
export function redactor(secrets: string[], minChars: number): (text: string) => string {
  const spellings = secrets
    .filter(({ length }) => length >= minChars)
    .map((secret) => secret.toWellFormed())
    .flatMap((secret) => [secret, JSON.stringify(secret).slice(1, -1), encodeURIComponent(secret)]);
  // The longest go first, so that a secret within another leaves nothing of the outer one.
  const ordered = [...new Set(spellings)].sort((a, b) => b.length - a.length);
  return (text) => ordered.reduce((rest, secret) => rest.replaceAll(secret, REDACTED), text);
}
