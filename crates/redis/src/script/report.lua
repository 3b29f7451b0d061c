-- Taking in what the calling replica reports. `call.rs` writes the arguments in this order.

local cursor = 0
local function text()
    cursor = cursor + 1
    return ARGV[cursor]
end
local function number()
    return tonumber(text())
end

local id, serial, lease = text(), number(), number()
local known = replicas[id]
if known and known.serial >= serial then
    -- A call that timed out and was overtaken by a later one.
    return redis.error_reply('BATONSTALE an older call')
end

-- What a replica holds is reported whole each time, so a reply that is lost leaks nothing.
local caller = { serial = serial, expires = now + lease, open = {}, capacities = {}, offered = 0, offer_lapses = 0 }
caller.listens, caller.limits, caller.slots, caller.held = number() == 1, text(), number(), number()
replicas[id] = caller

-- If the record is not the one that the caller last saw, Redis has lost that, and the others need time to restore it.
local pause, born, hold_off, age, former_pause = number(), number(), number(), number(), number()
local is_lost = born > 0 and born ~= record.born
if is_lost then
    record.paused = math.max(record.paused, record.born + hold_off, now + former_pause)
end
if pause > 0 then
    record.paused = math.max(record.paused, now + pause)
end

-- Replicas whose limits differ have meters of their own, and every charge goes to all of them. A new one starts
-- from the most that any other of its measure counts.
local own_meters, most_spent = {}, {}
for _, meter in pairs(meters) do
    most_spent[meter.measure] = math.max(most_spent[meter.measure] or 0, kind(meter).spent(meter))
end
for index = 1, number() do
    local name, measure, period, count, capacity = text(), text(), number(), number(), number()
    local remembered, spent_alone = number(), number()
    local meter = meters[name] or new_meter(measure, period, count, now)
    if not meters[name] then
        kind(meter).recall(meter, now, 0, math.min(most_spent[measure] or 0, capacity))
    end
    if is_lost then
        kind(meter).recall(meter, now, age, remembered)
    end
    -- What it let through while it was cut off is of unknown age, so that fills the meter at most.
    spent_alone = math.min(spent_alone, capacity - kind(meter).spent(meter))
    if spent_alone > 0 then
        kind(meter).charge(meter, now, spent_alone)
    end
    meter.capacity = math.max(meter.capacity or 0, capacity)
    meter.wanted = math.max(meter.wanted or 0, caller.expires)
    meters[name], own_meters[index] = meter, meter
    caller.capacities[name] = math.min(capacity, caller.capacities[name] or NEVER)
end

local measures = {}
for index = 1, number() do
    measures[index] = text()
    caller.open[measures[index]] = number()
    charge(caller, measures[index], number())
end

for _ = 1, number() do
    local measure, charged_in, charged_at, amount = text(), number(), number(), number()
    for name, meter in pairs(meters) do
        local was_charged_in_full = kind(meter) == Window or caller.capacities[name]
        if meter.measure == measure and was_charged_in_full and charged_in == record.born and charged_at >= meter.made then
            kind(meter).refund(meter, charged_at, amount)
        end
    end
end

-- The costs of its first waiters, in runs of equal ones.
local wishes = {}
for _ = 1, number() do
    local run, cost = number(), {}
    for _, measure in ipairs(measures) do
        cost[measure] = number()
    end
    for _ = 1, run do
        wishes[#wishes + 1] = cost
    end
end
caller.wants, caller.cost = #wishes, wishes[1] or {}
