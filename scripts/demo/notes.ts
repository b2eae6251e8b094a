/** The files in the demo's working folder. */
export const NOTES = {
  'payments.md': `# Payments
Retries: a declined charge is tried three times, an hour apart.
Timeouts: the bank has 20 seconds to reply.
After the last of the retries, the order is put on hold.
`,
  'shipping.md': `# Shipping
Timeouts: a carrier has 5 seconds to quote a price.
There are no retries: the next carrier is asked instead.
`,
  'office.md': `# Office
The plants are watered on Mondays.
`,
};
