format: 1
generate: {buildings: 1}
start: 2025-01-27
end: 2025-01-29
look_ahead: 0
method: uncontrolled
