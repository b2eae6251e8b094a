/** Hands a blob to the browser as a download. Its type is dropped, so that it cannot open as a page of this origin. */
export function saveAs(name: string, content: Blob | string): void {
  const href = URL.createObjectURL(new Blob([content], { type: 'application/octet-stream' }));
  Object.assign(document.createElement('a'), { href, download: name.replace(/\p{Cf}/gu, '_') }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
