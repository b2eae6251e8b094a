// Loaded first in every child agent. The channel to the server closes when the server dies, even by kill -9.
process.on('disconnect', () => process.exit(1));
process.channel?.unref();
