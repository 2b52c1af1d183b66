const CERTIFICATE = /-----BEGIN ((?:TRUSTED |X509 )?CERTIFICATE)-----[^-]*(-----END \1-----)?/g;

/** The certificates in a PEM text, under each label that OpenSSL reads. One that is cut short is included. */
export function certificatesIn(text: string): string[] {
  return text.match(CERTIFICATE) ?? [];
}
