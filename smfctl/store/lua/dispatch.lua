-- Runs after each script: makes each call of the batch, and returns their results in order.
-- One that fails does not stop the rest.
local results = {}
while last < #ARGV do
  local name = ARGV[last + 1]
  position = last + 2
  last = position + ARGV[position]
  local worked, result = pcall(calls[name])
  if not worked then
    result = redis.error_reply(type(result) == 'table' and result.err or tostring(result))
  end
  results[#results + 1] = result or false
  if not shares_reads then
    remembered = {}
  end
end
flush()
return results
