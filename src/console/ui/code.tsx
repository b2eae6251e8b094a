import { quoteLongNumbers } from '../../protocol/exact-json.ts';

const JSON_PIECE = /("(?:[^"\\\n]|\\.)*"(?::)?|\b(?:true|false|null)\b|-?\d[\d.eE+-]*)/;
/** Characters that show as nothing or as a plain space, or that turn the text around. Line breaks and tabs are left. */
const UNSEEN = /((?![ \t\n]|\r\n)[\p{Cc}\p{Cf}\p{Cs}\p{Z}\p{Default_Ignorable_Code_Point}\u2800])/u;

/** JSON, indented. Any other text stays as it is, and so does JSON with a number that parsing would round. */
export function indent(text: string): string {
  try {
    return /^[[{]/.test(text) && quoteLongNumbers(text) === text ? JSON.stringify(JSON.parse(text), null, 2) : text;
  } catch {
    return text;
  }
}

export function Code({ text, isJson }: { text: string; isJson: boolean }) {
  return (
    <pre class="value" tabIndex={0}>
      {isJson ? text.split(JSON_PIECE).map(colour) : <Revealed text={text} />}
    </pre>
  );
}

/** A text in which each character that could hide or disguise something shows as its code point. */
export function Revealed({ text }: { text: string }) {
  const reveal = (piece: string, index: number) =>
    index % 2 === 0 ? piece : <mark>U+{piece.codePointAt(0)?.toString(16).toUpperCase().padStart(4, '0')}</mark>;
  return <>{text.split(UNSEEN).map(reveal)}</>;
}

function colour(piece: string, index: number) {
  if (index % 2 === 0) return <Revealed text={piece} />;
  const kind = piece.endsWith(':') ? 'key' : piece.startsWith('"') ? 'string' : 'literal';
  return (
    <bdi class={`json-${kind}`} dir="ltr">
      <Revealed text={piece} />
    </bdi>
  );
}
