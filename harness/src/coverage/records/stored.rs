//! Converts the aggregate and the coverage of a session to and from their stored forms.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use duacov_analyzer::model::Key;
use duacov_analyzer::source::Digest;

use super::test_index::{Addend, TestIndex};
use super::{Aggregate, CoverageRecord, Duplicates, Identity, SessionCoverage};
use crate::coverage::session::Witness;
use crate::format::envelope::DecodeError;
use crate::format::list;
use crate::format::v1::{AggregateV1, CoverageRecordV1, IdentityV1, SessionCoverageV1, WitnessV1};
use crate::format::v3::{AggregateV3, HiddenWriteV3, HiddenWritesV3, SessionCoverageV3};

impl TryFrom<AggregateV3> for Aggregate {
    type Error = DecodeError;

    fn try_from(
        (stored, test_index, hidden_writes, results): AggregateV3,
    ) -> Result<Self, DecodeError> {
        let mut witnesses = Vec::new();
        for WitnessV1 {
            session,
            number,
            test,
        } in stored.witnesses
        {
            witnesses.push(Arc::new(Witness {
                session: session.into(),
                number,
                test,
            }));
        }
        let test_index = Arc::new(TestIndex::read(test_index, results)?);
        Ok(Self {
            witnesses,
            functions: read_records(stored.functions, hidden_writes),
            duplicates: stored.duplicates.into(),
            test_indexes: vec![Addend {
                test_index,
                stamp: None,
            }],
        })
    }
}

impl From<&Aggregate> for AggregateV3 {
    fn from(aggregate: &Aggregate) -> Self {
        let mut witnesses = Vec::new();
        for witness in &aggregate.witnesses {
            let Witness {
                session,
                number,
                test,
            } = Witness::clone(witness);
            witnesses.push(WitnessV1 {
                session: session.into(),
                number,
                test,
            });
        }
        let records = AggregateV1 {
            witnesses,
            functions: stored_records(&aggregate.functions),
            duplicates: (&aggregate.duplicates).into(),
        };
        let hidden_writes = stored_hidden_writes(&aggregate.functions);
        let test_index = aggregate.test_index();
        (
            records,
            test_index.as_ref().into(),
            hidden_writes,
            test_index.results(),
        )
    }
}

impl TryFrom<SessionCoverageV3> for SessionCoverage {
    type Error = DecodeError;

    fn try_from(
        (stored, test_index, hidden_writes, results): SessionCoverageV3,
    ) -> Result<Self, DecodeError> {
        Ok(Self {
            binaries: stored.binaries.into_iter().collect(),
            tests: stored.tests,
            functions: read_records(stored.functions, hidden_writes),
            test_index: Arc::new(TestIndex::read(test_index, results)?),
        })
    }
}

impl From<&SessionCoverage> for SessionCoverageV3 {
    fn from(coverage: &SessionCoverage) -> Self {
        let records = SessionCoverageV1 {
            binaries: coverage.binaries.iter().cloned().collect(),
            tests: coverage.tests.clone(),
            functions: stored_records(&coverage.functions),
        };
        let hidden_writes = stored_hidden_writes(&coverage.functions);
        (
            records,
            coverage.test_index.as_ref().into(),
            hidden_writes,
            coverage.test_index.results(),
        )
    }
}

impl From<Vec<Vec<IdentityV1>>> for Duplicates {
    fn from(sets: Vec<Vec<IdentityV1>>) -> Self {
        Self(
            sets.into_iter()
                .map(|duplicates| duplicates.into_iter().map(Identity::from).collect())
                .collect(),
        )
    }
}

impl From<&Duplicates> for Vec<Vec<IdentityV1>> {
    fn from(duplicates: &Duplicates) -> Self {
        duplicates.0.iter().map(list).collect()
    }
}

impl From<IdentityV1> for Identity {
    fn from(
        IdentityV1 {
            text,
            name,
            file,
            qualified_name,
        }: IdentityV1,
    ) -> Self {
        Self {
            text: Digest(text),
            name,
            file,
            qualified_name,
        }
    }
}

impl From<&Identity> for IdentityV1 {
    fn from(identity: &Identity) -> Self {
        let Identity {
            text,
            name,
            file,
            qualified_name,
        } = identity.clone();
        Self {
            text: text.0,
            name,
            file,
            qualified_name,
        }
    }
}

fn read_records(
    stored: Vec<(IdentityV1, CoverageRecordV1)>,
    hidden_writes: HiddenWritesV3,
) -> BTreeMap<Identity, CoverageRecord> {
    let mut records = BTreeMap::new();
    for (
        identity,
        CoverageRecordV1 {
            duas,
            nodes,
            fallback,
        },
    ) in stored
    {
        let duas = duas
            .into_iter()
            .map(|(key, test)| (Key(key), test))
            .collect();
        let nodes = nodes
            .into_iter()
            .map(|(key, test)| (Key(key), test))
            .collect();
        records.insert(
            identity.into(),
            CoverageRecord {
                duas,
                nodes,
                fallback,
                hidden_writes: BTreeSet::new(),
            },
        );
    }
    for (identity, hidden_writes) in hidden_writes {
        let record: &mut CoverageRecord = records.entry(identity.into()).or_default();
        record.hidden_writes.extend(
            hidden_writes
                .into_iter()
                .map(|write| (write.variable, Key(write.dua))),
        );
    }
    records
}

fn stored_hidden_writes(records: &BTreeMap<Identity, CoverageRecord>) -> HiddenWritesV3 {
    let mut stored = Vec::new();
    for (identity, record) in records
        .iter()
        .filter(|(_, it)| !it.hidden_writes.is_empty())
    {
        let hidden_writes = record
            .hidden_writes
            .iter()
            .map(|(variable, dua)| HiddenWriteV3 {
                variable: variable.clone(),
                dua: dua.0,
            });
        stored.push((identity.into(), hidden_writes.collect()));
    }
    stored
}

fn stored_records(
    records: &BTreeMap<Identity, CoverageRecord>,
) -> Vec<(IdentityV1, CoverageRecordV1)> {
    let mut stored = Vec::new();
    for (identity, record) in records {
        let duas = record
            .duas
            .iter()
            .map(|(key, test)| (key.0, *test))
            .collect();
        let nodes = record
            .nodes
            .iter()
            .map(|(key, test)| (key.0, *test))
            .collect();
        stored.push((
            identity.into(),
            CoverageRecordV1 {
                duas,
                nodes,
                fallback: record.fallback.clone(),
            },
        ));
    }
    stored
}
