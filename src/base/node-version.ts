// Throws a clear error if Node is too old. Each entry point imports this file first. It tests for
// URL.parse, the newest feature in use. Node 21 and 22.0 lack it, although Node 20.19 has it.
if (!Object.getOwnPropertyNames(URL).includes('parse')) {
  const needed = parseInt(process.versions.node) > 20 ? '22.1' : '20.19';
  throw new Error(`backdial needs Node.js ${needed} or later, and this is ${process.version}`);
}

export {};
