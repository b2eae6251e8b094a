# The Temporal server's settings. It reads this file again every minute.

# These shorten the wait between the steps of a turn.
history.transferProcessorMaxPollRPS:
  - value: 2000
history.timerProcessorMaxPollRPS:
  - value: 2000
system.enableActivityEagerExecution:
  - value: true

# With one server, more partitions only add a hop.
matching.numTaskqueueReadPartitions:
  - value: 1
matching.numTaskqueueWritePartitions:
  - value: 1

# evercrew uses its search attributes as soon as it has registered them.
system.forceSearchAttributesCacheRefreshOnRead:
  - value: true

# This would call Temporal's own servers.
frontend.enableServerVersionCheck:
  - value: false
