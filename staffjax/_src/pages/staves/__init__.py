"""Staff geometry: lines traced on a staff layer and grouped into staves."""
