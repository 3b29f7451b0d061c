-- Storing the record until the last of it stops mattering, and answering the caller.

local is_in_transit = false
for _, amount in pairs(caller.open) do
    is_in_transit = is_in_transit or amount > 0
end
if caller.held == 0 and caller.wants == 0 and not is_in_transit then
    replicas[id] = nil
elseif not is_in_transit or #own_meters == 0 then
    caller.open_until = nil
end

local leases = 0
for _, replica in pairs(replicas) do
    leases = math.max(leases, replica.expires - now)
end

-- What is in transit may be dated as late as the end of the last lease.
local function recovery_of(meter)
    local in_transit = open[meter.measure] or 0
    local after = meter.count > 0 and math.ceil(in_transit * meter.period / meter.count) or meter.period
    return math.min(LONGEST, kind(meter).wait(meter, now, 0)), in_transit > 0 and after or 0
end

-- A refund does not shorten the record's life, or a replica that was told of the longer one would think it lost.
local needed = math.max(leases, record.paused - now, record.kept - now)
for _, kept in pairs(ledgers) do
    needed = math.max(needed, kept.called + LEDGER_LIFE - now)
end
for _, meter in pairs(meters) do
    local recovery, after = recovery_of(meter)
    record.kept = math.max(record.kept, now + recovery)
    needed = math.max(needed, math.ceil((meter.due or 0) - now), after > 0 and math.max(recovery, leases) + after or recovery)
end

-- This is the only write, so a server that is read-only or full refuses the call whole.
local written
if needed > 0 then
    written = redis.pcall('SET', KEYS[1], cmsgpack.pack(VERSION, record), 'PX', math.ceil(math.min(needed, LONGEST) / 1000))
elseif stored then
    written = redis.pcall('DEL', KEYS[1])
end
if type(written) == 'table' and written.err then
    return error_of(needed > 0 and 'SET' or 'DEL', written.err)
end
for other, wait in pairs(notices) do
    redis.pcall('PUBLISH', channels .. other, string.format('%d ', wait) .. KEYS[1])
end

local wait = come_back[id] or NEVER
local reply = {
    record.born,
    ledger.at + record.shift,
    granted,
    wait == NEVER and -1 or math.min(wait, LONGEST),
    #line - (caller.wants > 0 and 1 or 0),
    slots_in_use - caller.held,
    math.max(0, math.min(record.paused - now, LONGEST)),
}
for _, meter in ipairs(own_meters) do
    local recovery, after = recovery_of(meter)
    reply[#reply + 1] = math.min(kind(meter).spent(meter) + (open[meter.measure] or 0), 2 ^ 62)
    reply[#reply + 1] = recovery
    reply[#reply + 1] = math.min(after, LONGEST)
end

-- How long the rates would hold its next request if everything in transit were answered now, and how long they are
-- certain to hold any request, whatever is cancelled or refunded.
local certain_wait = math.max(0, record.paused - now)
local likely_wait = math.max(certain_wait, pace_wait(caller, offered))
for name, capacity in pairs(caller.capacities) do
    local meter = meters[name]
    local is_requests = meter.measure == 'requests'
    local allowed = capacity - (open[meter.measure] or 0) - (is_requests and 1 or caller.cost[meter.measure] or 0)
    local is_full = kind(meter) == Window and allowed < 0
    likely_wait = math.max(likely_wait, is_full and meter.period or kind(meter).wait(meter, now, allowed))
    certain_wait = math.max(certain_wait, is_requests and kind(meter).wait(meter, now, capacity - 1) or 0)
end
local END_OF_METERS = -1
for _, figure in ipairs({ END_OF_METERS, now - record.woke, likely_wait, certain_wait, is_muted and 1 or 0, unpack(delays) }) do
    reply[#reply + 1] = math.min(figure, LONGEST)
end
return reply
