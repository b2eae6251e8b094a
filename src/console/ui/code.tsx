const JSON_PIECE = /("(?:[^"\\\n]|\\.)*"(?::)?|\b(?:true|false|null)\b|-?\d[\d.eE+-]*)/;

/** JSON, indented. Any other text stays as it is. */
export function indent(text: string): string {
  try {
    return /^[[{]/.test(text) ? JSON.stringify(JSON.parse(text), null, 2) : text;
  } catch {
    return text;
  }
}

export function Code({ text, isJson }: { text: string; isJson: boolean }) {
  return (
    <pre class="value" tabIndex={0}>
      {isJson ? text.split(JSON_PIECE).map(colour) : text}
    </pre>
  );
}

function colour(piece: string, index: number) {
  if (index % 2 === 0) return piece;
  const kind = piece.endsWith(':') ? 'key' : piece.startsWith('"') ? 'string' : 'literal';
  return <span class={`json-${kind}`}>{piece}</span>;
}
